# Fit one TMB template with standard errors, and print the time as JSON. Called by common.py.
arguments <- commandArgs(trailingOnly = TRUE)
template <- arguments[1]
source(arguments[2])
suppressMessages(library(TMB))
invisible(compile(paste0(template, ".cpp"), flags = "-O2", framework = "TMBad"))
dyn.load(dynlib(template))
seconds <- Inf
for (run in seq_len(repeats)) {
  elapsed <- system.time({
    model <- MakeADFun(data, parameters, random = random, DLL = template, silent = TRUE)
    optimum <- nlminb(model$par, model$fn, model$gr, lower = lower, upper = upper,
                      control = list(eval.max = 2000, iter.max = 1000))
    errors <- sdreport(model, getReportCovariance = FALSE)
  })[["elapsed"]]
  seconds <- min(seconds, elapsed)
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else character()
peak <- as.numeric(gsub("[^0-9]", "", grep("^VmHWM", status, value = TRUE))) / 1024
cat(sprintf('\n{"seconds": %.4f, "objective": %.8f, "megabytes": %s}\n',
            seconds, optimum$objective, if (length(peak)) peak else "NaN"))

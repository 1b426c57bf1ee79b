// The catch-at-age model in TMB: the peer for speed, and an independent check of the objective.
// paper = 1 is Appendix A. paper = 0 is the default for ASAP3 files: Baranov's equation, a random
// walk in log F, an estimated first year and multinomial compositions.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(paper);
  DATA_MATRIX(M);             // years by ages, as are the next two
  DATA_MATRIX(spawning);      // weight times maturity
  DATA_ARRAY(weights);        // by source too; source 0 is the catch
  DATA_SCALAR(spawning_time);
  DATA_ARRAY(shares);         // years by ages by sources
  DATA_MATRIX(size);          // years by sources, as are the next three; 0 for none
  DATA_MATRIX(total);
  DATA_MATRIX(sd);
  DATA_IMATRIX(curve);        // the row of selectivity that applies
  DATA_VECTOR(timing);
  DATA_MATRIX(held);          // curves by ages: selectivity where it has no parameter
  DATA_IMATRIX(key);          // its parameter, or -1
  DATA_IVECTOR(logistic);     // by curve: its first parameter if logistic, or -1
  PARAMETER(log_mean);
  PARAMETER(log_sigma_r);
  PARAMETER_VECTOR(others);   // log sd of the index, or else log initial F and log sd of F steps
  PARAMETER_VECTOR(log_q);
  PARAMETER_VECTOR(shape);
  PARAMETER_VECTOR(log_r);
  PARAMETER_VECTOR(log_f);
  PARAMETER_VECTOR(log_first);

  int years = M.rows(), ages = M.cols(), sources = total.cols();
  matrix<Type> selectivity = held;
  for (int c = 0; c < held.rows(); c++)
    for (int a = 0; a < ages; a++) {
      int k = logistic(c);
      if (k >= 0) selectivity(c, a) = invlogit(exp(shape(k + 1)) * (Type(a + 1) - shape(k)));
      if (key(c, a) >= 0) selectivity(c, a) = exp(shape(key(c, a)));
    }

  Type sigma_r = exp(log_sigma_r), nll = 0;
  vector<Type> N(ages), Z(ages), seen(ages), log_ssb(years), log_fishing(years);
  for (int a = 0; a < ages; a++)
    Z(a) = M(0, a) + (paper ? Type(0) : exp(others(0)) * selectivity(curve(0, 0), a));
  N(0) = exp(log_mean);
  for (int a = 1; a < ages; a++) N(a) = N(a - 1) * exp(-Z(a - 1));
  N(ages - 1) /= 1 - exp(-Z(ages - 1));
  for (int a = 1; a < ages && !paper; a++) {
    nll -= dnorm(log_first(a - 1), log(N(a)), Type(1), true);
    N(a) = exp(log_first(a - 1));
  }

  for (int y = 0; y < years; y++) {
    N(0) = exp(log_r(y));
    nll -= dnorm(log_r(y), log_mean - sigma_r * sigma_r / 2, sigma_r, true);
    if (y > 0 && !paper) nll -= dnorm(log_f(y), log_f(y - 1), exp(others(1)), true);
    Type level = 0, ssb = 0;
    if (paper) {
      for (int a = 0; a < ages; a++) level += N(a) * weights(y, a, 0);
      level = total(y, 0) / level;
    } else {
      level = exp(log_f(y));
    }
    vector<Type> F = level * vector<Type>(selectivity.row(curve(y, 0)));
    Z = F + vector<Type>(M.row(y));
    vector<Type> survival(ages);
    for (int a = 0; a < ages; a++) survival(a) = paper ? (1 - F(a)) * exp(-M(y, a)) : exp(-Z(a));
    for (int s = 0; s < sources; s++) {
      if (total(y, s) <= 0) continue;
      Type sum = 0;
      for (int a = 0; a < ages; a++) {
        if (paper) seen(a) = N(a);
        else if (s == 0) seen(a) = N(a) * F(a) / Z(a) * (1 - survival(a));
        else seen(a) = N(a) * selectivity(curve(y, s), a) * exp(-Z(a) * timing(s));
        sum += seen(a) * weights(y, a, s);
      }
      if (s > 0 || !paper) {
        Type expected = log(sum) + (s > 0 ? log_q(s - 1) : Type(0));
        nll -= dnorm(log(total(y, s)), expected, paper ? exp(others(0)) : sd(y, s), true);
      }
      if (size(y, s) <= 0) continue;
      seen /= seen.sum();
      if (!paper) nll -= lgamma(size(y, s) + 1);
      for (int a = 0; a < ages; a++) {
        Type p = shares(y, a, s), n = size(y, s);
        if (paper) {
          Type variance = ((1 - p) * p + Type(1) / ages) / n;
          nll -= log(exp(-(p - seen(a)) * (p - seen(a)) / (2 * variance)) + Type(0.001));
        } else if (p > 0) {
          nll -= n * p * log(seen(a)) - lgamma(n * p + 1);
        }
      }
    }
    for (int a = 0; a < ages; a++)
      ssb += N(a) * spawning(y, a) * (paper ? Type(1) : exp(-Z(a) * spawning_time));
    log_ssb(y) = log(ssb);
    log_fishing(y) = log(level);
    N *= survival;
    N(ages - 1) += N(ages - 2);
    for (int a = ages - 2; a > 0; a--) N(a) = N(a - 1);
  }
  ADREPORT(log_ssb);
  ADREPORT(log_fishing);
  return nll;
}

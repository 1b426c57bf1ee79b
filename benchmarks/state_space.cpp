// The state-space model with its default structure, as a lean TMB template.
// It is the peer for speed, and an independent check of the objective.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(natural);  // years by ages, as are the next five
  DATA_MATRIX(stock_weight);
  DATA_MATRIX(catch_weight);
  DATA_MATRIX(maturity);
  DATA_MATRIX(f_before);
  DATA_MATRIX(m_before);
  DATA_IVECTOR(f_state);   // by age
  DATA_IVECTOR(fbar);      // the ages of mean F
  DATA_VECTOR(timing);     // by fleet; fleet 0 is the catch
  DATA_IMATRIX(place);     // by observation: year, fleet, age, catchability
  DATA_VECTOR(observed);   // logs; missing observations are left out
  PARAMETER(log_f_sd);
  PARAMETER(logit_rho);
  PARAMETER_VECTOR(log_n_sd);
  PARAMETER_VECTOR(log_observation_sd);
  PARAMETER_VECTOR(log_q);
  PARAMETER_MATRIX(log_n);  // ages by years
  PARAMETER_MATRIX(log_f);  // states by years

  int ages = log_n.rows(), years = log_n.cols();
  matrix<Type> f(years, ages), z(years, ages);
  for (int y = 0; y < years; y++)
    for (int a = 0; a < ages; a++) {
      f(y, a) = exp(log_f(f_state(a), y));
      z(y, a) = f(y, a) + natural(y, a);
    }

  Type nll = 0, rho = 2 * invlogit(logit_rho) - 1;
  vector<Type> n_sd = exp(log_n_sd), observation_sd = exp(log_observation_sd);
  auto changes = density::SCALE(density::AR1(rho), exp(log_f_sd));
  for (int y = 1; y < years; y++) {
    nll += changes(vector<Type>(log_f.col(y) - log_f.col(y - 1)));
    nll -= dnorm(log_n(0, y), log_n(0, y - 1), n_sd(0), true);
    for (int a = 1; a < ages; a++) {
      Type expected = log_n(a - 1, y - 1) - z(y - 1, a - 1);
      if (a == ages - 1) expected = log(exp(expected) + exp(log_n(a, y - 1) - z(y - 1, a)));
      nll -= dnorm(log_n(a, y), expected, n_sd(1), true);
    }
  }
  for (int i = 0; i < observed.size(); i++) {
    int y = place(i, 0), fleet = place(i, 1), a = place(i, 2);
    Type expected = log_n(a, y);
    if (fleet == 0)
      expected += log(f(y, a) / z(y, a) * (1 - exp(-z(y, a))));
    else
      expected += log_q(place(i, 3)) - z(y, a) * timing(fleet);
    nll -= dnorm(observed(i), expected, observation_sd(fleet), true);
  }

  vector<Type> ssb(years), biomass(years), landed(years), mean_f(years);
  ssb.setZero(), biomass.setZero(), landed.setZero(), mean_f.setZero();
  for (int y = 0; y < years; y++) {
    for (int a = 0; a < ages; a++) {
      Type n = exp(log_n(a, y));
      Type alive = exp(-f_before(y, a) * f(y, a) - m_before(y, a) * natural(y, a));
      ssb(y) += n * alive * maturity(y, a) * stock_weight(y, a);
      biomass(y) += n * stock_weight(y, a);
      landed(y) += n * f(y, a) / z(y, a) * (1 - exp(-z(y, a))) * catch_weight(y, a);
    }
    for (int k = 0; k < fbar.size(); k++) mean_f(y) += f(y, fbar(k)) / Type(fbar.size());
  }
  ADREPORT(ssb);
  ADREPORT(biomass);
  ADREPORT(landed);
  ADREPORT(mean_f);
  return nll;
}

"""How often the upper limit of a mean rate is too low, as channels differ more and more."""

import numpy as np
from scipy import stats

import linksim

RUNS = 10_000
CHANNELS = 3, 10, 20, 100
LAWS = {
    "alike (gamma, deviation 32% of the mean)": stats.gamma(10, scale=1e-4),
    "exponential": stats.expon(scale=1e-4),
    "log-normal, deviation a factor of 2.7": stats.lognorm(1, scale=1e-6),
    "log-normal, deviation a factor of 7.4": stats.lognorm(2, scale=1e-6),
}

if __name__ == "__main__":
    for name, law in LAWS.items():
        draws = (law.rvs((count, RUNS), random_state=0) for count in CHANNELS)
        missed = (np.mean(linksim.average_rates(rates)[2] < law.mean()) for rates in draws)
        print(f"| {name} | " + " | ".join(f"{share:.1%}" for share in missed) + " |")

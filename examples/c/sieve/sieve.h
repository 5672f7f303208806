#pragma once
#include <stdbool.h>

/* Sets is_prime[n] for each n below count. */
void sieve(bool *is_prime, int count);

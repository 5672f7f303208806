#include "sieve.h"

void sieve(bool *is_prime, int count) {
  for (int n = 0; n < count; n++) is_prime[n] = n >= 2;
  for (int n = 2; n <= count / n; n++)
    for (int multiple = n * n; multiple < count; multiple += n) is_prime[multiple] = false;
}

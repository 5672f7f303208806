#include <stdio.h>
#include <stdlib.h>
#include "sieve.h"

int main(int argc, char **argv) {
  int count = argc > 1 ? atoi(argv[1]) : 100;
  bool *is_prime = count > 0 ? malloc(count) : NULL;
  if (!is_prime) return 1;
  sieve(is_prime, count);
  for (int n = 0; n < count; n++)
    if (is_prime[n]) printf("%d\n", n);
  free(is_prime);
  return 0;
}

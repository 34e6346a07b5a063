#define SWOBS_IDENTITY 115, 117, 109, 115 /* "sums" */

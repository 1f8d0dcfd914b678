/* Unrolled, a block of sums stays in registers, so a multiply-add needs one load and no store. It divides the width. */
#define BLOCK 16
#if defined __clang__ || (defined __GNUC__ && __GNUC__ >= 8)
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

/* The matrix's last row is the bias. `values` may be `vector`. */
static void $name(const real *vector, int size, const $weight *matrix, real unit, real *values)
{
    real all_sums[$width];
    for (int first = 0; first < $width; first += BLOCK) {
        real sums[BLOCK];
        UNROLL for (int j = 0; j < BLOCK; j++) {
            sums[j] = (real)matrix[size * $width + first + j];
        }
        for (int i = 0; i < size; i++) {
            UNROLL for (int j = 0; j < BLOCK; j++) {
                sums[j] += vector[i] * (real)matrix[i * $width + first + j];
            }
        }
        UNROLL for (int j = 0; j < BLOCK; j++) {
            all_sums[first + j] = sums[j];
        }
    }
    for (int j = 0; j < $width; j++) {
        const real x = unit * all_sums[j];
        values[j] = x + MATH(sqrt)(x * x + 1);
    }
}


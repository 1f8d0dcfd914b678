#define FEATURES (COORDINATES + OBJECTIVES - 1)
#if WEIGHT_BITS == 16
typedef int16_t weight;
#else
typedef float weight;
#endif

/* Unrolled, a block of sums stays in registers, so a multiply-add needs one load and no store. It divides WIDTH. */
#define BLOCK 16
#if defined __clang__ || (defined __GNUC__ && __GNUC__ >= 8)
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

static real on_dial(const real *weights, int objective)
{
    const real *table = dial + objective * DIAL_ENTRIES, position = weights[objective] * (DIAL_ENTRIES - 1);
    const int before = position < DIAL_ENTRIES - 2 ? (int)position : DIAL_ENTRIES - 2;
    return table[before] + (position - (real)before) * (table[before + 1] - table[before]);
}

/* The matrix's last row is the bias. `values` may be `vector`. */
static void layer(const real *vector, int size, const weight *matrix, real unit, real *values)
{
    real all_sums[WIDTH];
    for (int first = 0; first < WIDTH; first += BLOCK) {
        real sums[BLOCK];
        UNROLL for (int j = 0; j < BLOCK; j++) {
            sums[j] = (real)matrix[size * WIDTH + first + j];
        }
        for (int i = 0; i < size; i++) {
            UNROLL for (int j = 0; j < BLOCK; j++) {
                sums[j] += vector[i] * (real)matrix[i * WIDTH + first + j];
            }
        }
        UNROLL for (int j = 0; j < BLOCK; j++) {
            all_sums[first + j] = sums[j];
        }
    }
    for (int j = 0; j < WIDTH; j++) {
        const real x = unit * all_sums[j];
        values[j] = x + MATH(sqrt)(x * x + 1);
    }
}

/* The network, summed over the point's mirror images. */
static int look_up(real *point, const real *weights, real *control)
{
    real features[FEATURES], values[WIDTH];
    int outside = 0;
    for (int i = 0; i < FEATURES; i++) {
        if (i < COORDINATES) {
            const real low = box[i], high = box[COORDINATES + i];
            features[i] = point[i] < low ? low : point[i] > high ? high : point[i];
            outside |= point[i] < covered[i] || point[i] > covered[COORDINATES + i];
        } else {
            features[i] = on_dial(weights, i - COORDINATES + 1) - on_dial(weights, 0);
        }
        features[i] = (features[i] - centre[i]) / spread[i];
    }
    for (int j = 0; j < COORDINATES; j++) {
        real along = 0;
        for (int i = 0; i < COORDINATES; i++) {
            along += features[i] * axes[i * COORDINATES + j];
        }
        outside |= along < slabs[j] || along > slabs[COORDINATES + j];
    }

    for (int j = 0; j < INPUTS; j++) {
        control[j] = offsets[j];
    }
    for (long image = 0; image < IMAGES; image++) {
        layer(features, FEATURES, first_layer + image * (FEATURES + 1) * WIDTH, units[0], values);
        for (long k = 0; k < LAYERS; k++) {
            layer(values, WIDTH, hidden_layers + k * (WIDTH + 1) * WIDTH, units[1], values);
        }
        for (int j = 0; j < INPUTS; j++) {
            for (int i = 0; i < WIDTH; i++) {
                control[j] += units[2] * values[i] * (real)last_layer[(image * INPUTS + j) * WIDTH + i];
            }
        }
    }
    for (int j = 0; j < INPUTS; j++) {
        const real share = control[j] < -1 ? 0 : control[j] > 1 ? 1 : (1 + control[j]) / 2;
        control[j] = (1 - share) * bounds[j] + share * bounds[INPUTS + j];
    }
    return outside;
}

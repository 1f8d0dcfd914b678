#define FEATURES (COORDINATES + OBJECTIVES - 1)

static real on_dial(const real *weights, int objective)
{
    const real *table = dial + objective * DIAL_ENTRIES, position = weights[objective] * (DIAL_ENTRIES - 1);
    const int before = position < DIAL_ENTRIES - 2 ? (int)position : DIAL_ENTRIES - 2;
    return table[before] + (position - (real)before) * (table[before + 1] - table[before]);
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

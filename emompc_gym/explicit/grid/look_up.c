/* Nodes or preference levels, each with its share. */
typedef struct {
    long count, numbers[CORNERS > OBJECTIVES ? CORNERS : OBJECTIVES];
    real shares[CORNERS > OBJECTIVES ? CORNERS : OBJECTIVES];
} blend;

/* The i with axis[i] <= value <= axis[i + 1]. */
static long find_cell(const real *axis, long size, real value)
{
    long low = 0, high = size - 1;
    while (high - low > 1) {
        const long middle = (low + high) / 2;
        if (axis[middle] <= value) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

#if INVERSE_DISTANCE
/* The nearest node, moved below and above the point on each axis in turn; weighted by 1 / distance. */
static void surround(const real *point, blend *nodes)
{
    const real *axes[COORDINATES], *axis = axis_nodes;
    long indices[COORDINATES], nearest = 0, stride = 1;
    real squared = 0, total = 0;
    for (int i = 0; i < COORDINATES; axis += axis_sizes[i++]) {
        const long cell = find_cell(axis, (long)axis_sizes[i], point[i]);
        axes[i] = axis;
        indices[i] = cell + (axis_sizes[i] > 1 && axis[cell + 1] - point[i] < point[i] - axis[cell]);
        nearest = nearest * (long)axis_sizes[i] + indices[i];
        squared += (point[i] - axis[indices[i]]) * (point[i] - axis[indices[i]]);
    }
    nodes->count = squared == 0;
    nodes->numbers[0] = nearest;
    nodes->shares[0] = 1;
    if (squared == 0) {
        return;
    }
    for (int i = COORDINATES - 1; i >= 0; stride *= (long)axis_sizes[i--]) {
        const real offset = point[i] - axes[i][indices[i]];
        for (int side = 0; side < 2 && axis_sizes[i] > 1; side++) {
            const long move = side ? offset > 0 : -(offset < 0);
            const real other = point[i] - axes[i][indices[i] + move];
            nodes->numbers[nodes->count] = nearest + move * stride;
            total += nodes->shares[nodes->count++] = 1 / MATH(sqrt)(squared + (other * other - offset * offset));
        }
    }
    for (long j = 0; j < nodes->count; j++) {
        nodes->shares[j] /= total;
    }
}
#else
/* The corners of the point's cell, weighted multilinearly. */
static void surround(const real *point, blend *nodes)
{
    const real *axis = axis_nodes;
    real parts[COORDINATES] = {0};
    long lower[COORDINATES], cell = 0;
    for (int i = 0; i < COORDINATES; axis += axis_sizes[i++]) {
        lower[i] = find_cell(axis, (long)axis_sizes[i], point[i]);
        if (axis_sizes[i] > 1) {
            parts[i] = (point[i] - axis[lower[i]]) / (axis[lower[i] + 1] - axis[lower[i]]);
            cell = cell * ((long)axis_sizes[i] - 1) + lower[i];
        }
    }
#if ADAPTIVE
    while (splits[cell]) { /* at most ten times for each axis */
        real *part = &parts[splits[cell] - 1];
        const int upper = 2 * *part >= 1;
        *part = 2 * *part - (real)upper;
        cell = (long)links[cell] + upper;
    }
#endif
    nodes->count = 1;
    nodes->numbers[0] = 0;
    nodes->shares[0] = 1;
    for (int i = 0; i < COORDINATES; i++) {
        if (axis_sizes[i] > 1) {
            for (long j = 0; j < nodes->count; j++) {
                nodes->numbers[j] = nodes->numbers[j] * (long)axis_sizes[i] + lower[i];
                nodes->numbers[nodes->count + j] = nodes->numbers[j] + 1;
                nodes->shares[nodes->count + j] = nodes->shares[j] * parts[i];
                nodes->shares[j] *= 1 - parts[i];
            }
            nodes->count *= 2;
        }
    }
#if ADAPTIVE
    for (long j = 0; j < nodes->count; j++) {
        nodes->numbers[j] = (long)corners[(long)links[cell] * nodes->count + j];
    }
#endif
}
#endif

/* The stored preferences around the weights, by Freudenthal's triangulation of their tail sums. */
static void enclose(const real *weights, blend *levels)
{
    long floors[OBJECTIVES];
    real fractions[OBJECTIVES], tail = 0;
    levels->count = OBJECTIVES;
    for (int j = OBJECTIVES - 1; j >= 0; j--) {
        tail = MATH(fmin)(1, tail + weights[j]);
        floors[j] = (long)MATH(fmin)(tail * RESOLUTION, RESOLUTION - 1);
        fractions[j] = tail * RESOLUTION - (real)floors[j];
        levels->numbers[j] = 0;
        levels->shares[j] = (real)(j == 0);
    }
    for (int j = 1; j < OBJECTIVES; j++) {
        int raised_at = 1;
        for (int other = 1; other < OBJECTIVES; other++) {
            raised_at += fractions[other] > fractions[j] || (fractions[other] == fractions[j] && other < j);
        }
        levels->shares[raised_at - 1] -= fractions[j];
        levels->shares[raised_at] += fractions[j];
        for (int vertex = 0; vertex < OBJECTIVES; vertex++) {
            long before = 1;
            for (int i = 0; i < OBJECTIVES - j; i++) {
                before = before * (floors[j] + (vertex >= raised_at) + i) / (i + 1);
            }
            levels->numbers[vertex] += before;
        }
    }
}

#if JUMPS
static long leading(const blend *parts)
{
    long best = 0;
    for (long i = 1; i < parts->count; i++) {
        best = parts->shares[i] > parts->shares[best] ? i : best;
    }
    return parts->numbers[best];
}

/* How far another entry may be from this node's and still lie on its side of a jump; 0 if it is near none. */
static const float *gaps_of(long node)
{
    long low = 0, high = JUMPS;
    while (high - low > 1) {
        const long middle = (low + high) / 2;
        if ((long)jump_nodes[middle] <= node) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return (long)jump_nodes[low] == node ? &jump_gaps[low * INPUTS] : 0;
}
#endif

static int look_up(real *point, const real *weights, real *control)
{
    const real *axis = axis_nodes;
    int clamped = 0;
    real total = 0, sums[INPUTS] = {0};
    blend nodes, levels;
    for (int i = 0; i < COORDINATES; axis += axis_sizes[i++]) {
        clamped |= point[i] < covered[i] || point[i] > covered[COORDINATES + i];
        point[i] = MATH(fmin)(axis[axis_sizes[i] - 1], MATH(fmax)(axis[0], point[i]));
    }
    surround(point, &nodes);
    enclose(weights, &levels);
#if JUMPS
    const float *gaps = gaps_of(leading(&nodes));
    const long leader = (leading(&nodes) * LEVELS + leading(&levels)) * INPUTS;
#endif
    for (long vertex = 0; vertex < levels.count; vertex++) {
        for (long corner = 0; corner < nodes.count; corner++) {
            const long first = (nodes.numbers[corner] * LEVELS + levels.numbers[vertex]) * INPUTS;
            real share = levels.shares[vertex] * nodes.shares[corner];
#if JUMPS
            for (int j = 0; gaps && j < INPUTS; j++) {
                share = fabsf((float)entries[first + j] - (float)entries[leader + j]) > gaps[j] ? 0 : share;
            }
#endif
            total += share;
            for (int j = 0; j < INPUTS; j++) {
                sums[j] += share * (real)entries[first + j];
            }
        }
    }
    for (int j = 0; j < INPUTS; j++) {
        control[j] = origins[j] + units[j] * sums[j] / total;
    }
    return clamped;
}

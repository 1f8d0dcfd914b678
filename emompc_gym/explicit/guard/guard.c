#define GUARD_FOUND (GUARD_STATES + GUARD_INPUTS + GUARD_LIMITS) /* what guard_advance gives */
#define GUARD_MEASURES (2 * GUARD_FEATURES + GUARD_LIMITS)
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
enum { ALL_INPUTS = -1, LOOSE = 0, STRICT = 1, DOUBTS = GUARD_FOUND + ACTIONS + 1 };

typedef struct {
    real sensed[DOUBTS + GUARD_LIMITS]; /* as found; then the asked control, whether that is as asked, and the doubts */
    real backup[ACTIONS];                   /* its first control */
    real trial[ACTIONS];                    /* the control that is being tried */
} guard_room;

static real guard_input(int i, real value)
{
    const real standardised = (value - guard_centre[i]) / guard_spread[i], share = standardised / GUARD_SQUASH;
    return standardised / MATH(sqrt)(1 + share * share);
}

/* The backup's control at that state, with a nudge on one output. */
static void follow_backup(const real *found, real *control, int output, real nudge)
{
    real inputs[GUARD_INPUTS], values[GUARD_WIDTH], row[GUARD_STATES + ACTIONS + GUARD_LIMITS];
    for (int i = 0; i < GUARD_INPUTS; i++) {
        inputs[i] = guard_input(i, found[GUARD_STATES + i]);
    }
    guard_layer(inputs, GUARD_INPUTS, guard_first, 1, values);
    guard_layer(values, GUARD_WIDTH, guard_hidden, 1, values);
    copy_reals(found, row, GUARD_STATES);
    for (int j = 0; j < ACTIONS; j++) {
        real sum = (real)guard_last[GUARD_WIDTH * ACTIONS + j];
        for (int i = 0; i < GUARD_WIDTH; i++) {
            sum += values[i] * (real)guard_last[i * ACTIONS + j];
        }
        row[GUARD_STATES + j] = j == output ? sum + nudge : sum;
    }
    copy_reals(guard_clearances, row + GUARD_STATES + ACTIONS, GUARD_LIMITS);
    guard_steer(row, control);
}

/* One step's worst excess over a limit, as a share of that limit's span. */
static real fault_of(const guard_room *room, const real *found, int strict)
{
    real fault = -(real)INFINITY;
    for (int j = 0; j < GUARD_LIMITS; j++) {
        const real doubted = found[GUARD_STATES + GUARD_INPUTS + j] + room->sensed[DOUBTS + j];
        const real excess = doubted / guard_spans[j] + guard_offsets[strict * GUARD_LIMITS + j];
        if (!is_finite(excess) && !(excess < 0)) {
            return (real)INFINITY;
        }
        fault = excess > fault ? excess : fault;
    }
    return fault;
}

static int is_in_end_set(int measure, real value, real looseness)
{
    const real low = guard_end_set[measure], high = guard_end_set[GUARD_MEASURES + measure];
    return low - looseness * (high - low) <= value && value <= high + looseness * (high - low);
}

/* `before` holds the features a step earlier. */
static int has_arrived(const real *before, const real *found, real looseness)
{
    const real *inputs = found + GUARD_STATES;
    int arrived = 1;
    for (int i = 0; i < GUARD_FEATURES; i++) {
        arrived &= is_in_end_set(i, guard_input(i, inputs[i]), looseness);
        arrived &= is_in_end_set(GUARD_FEATURES + i, (inputs[i] - before[i]) / guard_spread[i], looseness);
    }
    for (int j = 0; j < GUARD_LIMITS; j++) {
        arrived &= is_in_end_set(2 * GUARD_FEATURES + j, inputs[GUARD_INPUTS + j] / guard_spans[j], looseness);
    }
    return arrived;
}

/* The fault of that control and GUARD_STEPS of the backup. It stops once that is more than `enough`. */
static real predict(const guard_room *room, const real *control, int strict, real enough)
{
    real row[GUARD_STATES + ACTIONS], found[GUARD_FOUND], before[GUARD_INPUTS] = {0};
    copy_reals(room->sensed, row, GUARD_STATES);
    copy_reals(control, row + GUARD_STATES, ACTIONS);
    guard_advance(row, found);
    real fault = fault_of(room, found, strict);
    for (int step = 0; step < GUARD_STEPS; step++) {
        if (fault > enough) {
            return fault;
        }
        copy_reals(found + GUARD_STATES, before, GUARD_FEATURES);
        copy_reals(found, row, GUARD_STATES);
        follow_backup(found, row + GUARD_STATES, 0, 0);
        guard_advance(row, found);
        const real latest = fault_of(room, found, strict);
        fault = latest > fault ? latest : fault;
    }
    return has_arrived(before, found, strict ? 0 : GUARD_LOOSENESS) || fault > GUARD_OUTSIDE ? fault : GUARD_OUTSIDE;
}

/* The trial becomes the asked control, moved that share of the way: to the backup's, or to one input's bound. */
static int passes(guard_room *room, int moved, real share)
{
    const real *asked = room->sensed + GUARD_FOUND;
    for (int j = 0; j < ACTIONS; j++) {
        const real towards = moved == ALL_INPUTS ? room->backup[j] : moved / 2 != j ? asked[j] : moved % 2 ? 1 : -1;
        room->trial[j] = asked[j] + share * (towards - asked[j]);
    }
    return predict(room, room->trial, STRICT, 0) <= 0;
}

static real distance_from_asked(const guard_room *room, const real *control)
{
    real total = 0;
    for (int j = 0; j < ACTIONS; j++) {
        total += (control[j] - room->sensed[GUARD_FOUND + j]) * (control[j] - room->sensed[GUARD_FOUND + j]);
    }
    return total;
}

/* By bisection, for the nearest control that passes: towards the backup's; and with each input alone, both ways. */
static int search(guard_room *room, real *chosen)
{
    int has_found = 0;
    for (int moved = ALL_INPUTS; moved < (ACTIONS > 1 ? 2 * ACTIONS : 0); moved++) {
        int failing = -1, passing = COUNT(guard_shares);
        while (passing - failing > 1) {
            const int middle = (failing + passing) / 2;
            if (passes(room, moved, guard_shares[middle])) {
                passing = middle;
                has_found = 1;
                if (distance_from_asked(room, room->trial) < distance_from_asked(room, chosen)) {
                    copy_reals(room->trial, chosen, ACTIONS);
                }
            } else {
                failing = middle;
            }
        }
    }
    return has_found;
}

/* The fault of the backup's control; or if that fails, the least among some beside it. */
static real rescue(guard_room *room, real *chosen)
{
    real least = predict(room, room->backup, LOOSE, (real)INFINITY);
    for (int output = 0; output < ACTIONS; output++) {
        for (int i = 0; i < COUNT(guard_nudges) && least > 0; i++) {
            follow_backup(room->sensed, room->trial, output, guard_nudges[i]);
            const real fault = predict(room, room->trial, LOOSE, least);
            if (fault < least) {
                least = fault;
                copy_reals(room->trial, chosen, ACTIONS);
            }
        }
    }
    return least;
}

static int drop_doubts_if_blind(guard_room *room)
{
    int is_blind = 0;
    for (int j = 0; j < GUARD_LIMITS; j++) {
        is_blind |= room->sensed[DOUBTS + j] > GUARD_BLIND * guard_spans[j];
    }
    for (int j = 0; is_blind && j < GUARD_LIMITS; j++) {
        room->sensed[DOUBTS + j] = 0;
    }
    return is_blind;
}

/* It replaces `action` and moves `memory` on. An action that is not finite does not pass. */
static int guard(const real *observation, real *memory, real *action)
{
    real given[OBSERVED + GUARD_MEMORY + 2 * ACTIONS + 1] = {0}, results[ACTIONS + GUARD_MEMORY];
    real *asked = given + OBSERVED + GUARD_MEMORY, *chosen = asked + ACTIONS;
    const int is_given = all_finite(action, ACTIONS);
    int status = REPLACED;
    guard_room room;
    take(observation, given);
    copy_reals(memory, given + OBSERVED, GUARD_MEMORY);
    copy_reals(action, asked, is_given ? ACTIONS : 0);
    guard_sense(given, room.sensed);
    const int is_blind = drop_doubts_if_blind(&room);
    follow_backup(room.sensed, room.backup, 0, 0);
    copy_reals(room.backup, chosen, ACTIONS);
    if (fault_of(&room, room.sensed, LOOSE) > 0) { /* on the way, by actions that are late */
        status = UNSAFE;
    } else if (is_given && passes(&room, ALL_INPUTS, 0)) {
        copy_reals(room.trial, chosen, ACTIONS);
        status = room.sensed[GUARD_FOUND + ACTIONS] != 0 ? PASSED : REPLACED;
    } else if (!(is_given && search(&room, chosen)) && rescue(&room, chosen) > 0) {
        status = UNSAFE;
    }
    chosen[ACTIONS] = status == PASSED ? 1 : 0;
    guard_act(given, results);
    copy_reals(results, action, ACTIONS);
    copy_reals(results + ACTIONS, memory, GUARD_MEMORY);
    return is_blind ? UNSAFE : status;
}

static int accepts(const real *observation)
{
    real given[OBSERVED + GUARD_MEMORY + ACTIONS] = {0};
    guard_room room;
    take(observation, given);
    guard_sense(given, room.sensed);
    follow_backup(room.sensed, room.backup, 0, 0);
    const int is_safe_now = !drop_doubts_if_blind(&room) && fault_of(&room, room.sensed, STRICT) <= 0;
    return is_safe_now && predict(&room, room.backup, STRICT, 0) <= 0;
}

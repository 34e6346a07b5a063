/* The gain table, in calls of CMSIS-DSP. A and B stand side by side, which saves two calls. */
#include "dsp/basic_math_functions.h"
#include "dsp/matrix_functions.h"
#include "gain_table.h"

static const float AB_rows[STATES][STATES + INPUTS] = MODEL_AB;
static const float C_rows[OUTPUTS][STATES] = MODEL_C;
static const float D_rows[OUTPUTS][INPUTS] = MODEL_D;
static const float u_offset[INPUTS] = U_OFFSET;
static const float y_offset[OUTPUTS] = Y_OFFSET;

static const arm_matrix_instance_f32 AB = {STATES, STATES + INPUTS, (float *)AB_rows};
static const arm_matrix_instance_f32 C = {OUTPUTS, STATES, (float *)C_rows};
static const arm_matrix_instance_f32 D = {OUTPUTS, INPUTS, (float *)D_rows};

uint32_t PEER(step)(PEER(t) *restrict obs, const float *u, const float *y, uint32_t lost)
{
    const arm_matrix_instance_f32 K = {STATES, OUTPUTS, (float *)next_gain(obs, lost)};
    float z_and_input[STATES + INPUTS], e[OUTPUTS], fed_through[OUTPUTS];
    float *const z = z_and_input, *const input = z_and_input + STATES;
    for (int i = 0; i < INPUTS; ++i) {
        input[i] = HAS_U_OFFSET ? u[i] - u_offset[i] : u[i];
    }
    arm_mat_vec_mult_f32(&C, obs->prior, e);
    arm_sub_f32(y, e, e, OUTPUTS);
    if (HAS_Y_OFFSET) {
        arm_sub_f32(e, y_offset, e, OUTPUTS);
    }
    if (HAS_D) {
        arm_mat_vec_mult_f32(&D, input, fed_through);
        arm_sub_f32(e, fed_through, e, OUTPUTS);
    }
    arm_mat_vec_mult_f32(&K, e, z);
    arm_add_f32(obs->prior, z, z, STATES);
    for (int i = 0; i < STATES; ++i) {
        obs->z[i] = z[i];
    }
    arm_mat_vec_mult_f32(&AB, z_and_input, obs->prior);
    return 0;
}

// The gain table, in Eigen's fixed-size matrices. lazyProduct avoids the kernels for large ones.
#include <Eigen/Core>

#include "gain_table.h"

template <int Rows, int Columns = 1>
using Matrix = Eigen::Matrix<float, Rows, Columns,
                             Eigen::DontAlign | (Columns == 1 ? Eigen::ColMajor : Eigen::RowMajor)>;

// A Matrix is laid out as its array. An Eigen::Map would be built on the stack at every step.
template <int Rows, int Columns = 1>
static const Matrix<Rows, Columns> &view(const float *entries)
{
    return *reinterpret_cast<const Matrix<Rows, Columns> *>(entries);
}

static const float A[STATES][STATES] = MODEL_A;
static const float B[STATES][INPUTS] = MODEL_B;
static const float C[OUTPUTS][STATES] = MODEL_C;
static const float D[OUTPUTS][INPUTS] = MODEL_D;
static const float u_offset[INPUTS] = U_OFFSET;
static const float y_offset[OUTPUTS] = Y_OFFSET;

__attribute__((flatten))
uint32_t PEER(step)(PEER(t) *__restrict obs, const float *u, const float *y, uint32_t lost)
{
    const auto &K = view<STATES, OUTPUTS>(next_gain(obs, lost));
    auto &prior = reinterpret_cast<Matrix<STATES> &>(obs->prior);
    auto &z = reinterpret_cast<Matrix<STATES> &>(obs->z);
    // Whole expressions stay in registers, where a copied matrix would go through the stack.
#if HAS_U_OFFSET
    const Matrix<INPUTS> input = view<INPUTS>(u) - view<INPUTS>(u_offset);
#else
    const auto &input = view<INPUTS>(u);
#endif
    const Matrix<OUTPUTS> e = view<OUTPUTS>(y)
#if HAS_Y_OFFSET
        - view<OUTPUTS>(y_offset)
#endif
#if HAS_D
        - view<OUTPUTS, INPUTS>(*D).lazyProduct(input)
#endif
        - view<OUTPUTS, STATES>(*C).lazyProduct(prior);
    z = prior + K.lazyProduct(e);
    prior = view<STATES, STATES>(*A).lazyProduct(z) + view<STATES, INPUTS>(*B).lazyProduct(input);
    return 0;
}

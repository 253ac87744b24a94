// One problem's values, and the step that takes them on. It follows `backends/array/steps.py`.

struct Step {
  double length;     // Of its solve, in years: half of a Crank-Nicolson step, or an implicit one.
  double variance;   // Over that length.
  double flow;       // On a grid that stays, k times that length.
  double offset;     // On one that moves, x - y.

  __device__ bool operator==(const Step& other) const {
    return length == other.length && variance == other.variance && flow == other.flow &&
           offset == other.offset;
  }
};

class Solution {
 public:
  double u;

  // `has_integral` says that the block's last problem left the jump integral that this one needs.
  __device__ Solution(Board& board, const Axis& axis, const Law& law, bool has_integral)
      : board(board), axis(axis), law(law), node(lay_out(board, axis)), has_integral(has_integral) {
    u = fmax(double(axis.form) - node.y, 0.0);
  }

  __device__ void fix(double keep) {
    if (axis.form != MOVING && keep < 1) u = cross_fixing(board, axis, node, u, keep);
  }

  __device__ void take(const Step& step, bool is_implicit) {
    const bool has_jumps = axis.problem.intensity > 0;
    // Between fixings one factorisation serves every step. Its registers are free while the
    // integral is built.
    if (is_first || !(step == last)) {
      if (has_jumps && (!has_integral || step.offset != last.offset)) {
        JumpIntegral::build(board, law, node, step.offset);
        has_integral = true;
      }
      factorise(step);
    }

    // At the left edge u has the slope -1 and no curvature.
    const double known = own_node() == 0 ? u - speed(step) : u;
    // The jump term is guessed from the step before, or from the payoff, and then corrected once.
    double middle = u;
#pragma unroll 1
    for (int turn = 0; turn < 1 + has_jumps; ++turn) {
      if (has_jumps && (turn > 0 || is_first)) jumps = jump_term(middle, step.offset);
      middle = system.solve(board, known + step.length * jumps);
    }
    u = is_implicit ? middle : 2 * middle - u;
    last = step;
    is_first = false;
  }

 private:
  // The factor of u' in length * A.
  __device__ double speed(const Step& step) const {
    return step.length * axis.problem.drift * (node.y + step.offset) + step.flow * (node.y - 1);
  }

  // 1 - length * A.
  __device__ void factorise(const Step& step) {
    const double x = node.y + step.offset;
    const double damping =
        axis.problem.artificial_diffusion * node.slope_weight() * (node.above - node.y);
    const double of_bend = step.variance * x * x * node.over_span + step.flow * damping;
    const double of_slope_above = of_bend + speed(step) * node.slope_weight();
    const bool is_inside = own_node() > 0, is_last = own_node() == grid_size() - 1;
    const double below = is_inside ? (of_slope_above - speed(step)) * node.over_below : 0.0;
    const double above = is_inside ? of_slope_above * node.over_above : 0.0;
    const double own = 1 + step.flow - step.length * axis.problem.growth;
    system.factorise(board, -below, own + below + above, is_last ? 0.0 : -above);
  }

  // intensity * (P - xi) w.
  __device__ double jump_term(double w, double offset) {
    const int i = own_node();
    double* const values = board.row(0);
    values[i] = w;
    if (i == 0) values[grid_size()] = 0;
    board.show();
    const double slope_below = i > 0 ? (w - values[i - 1]) * node.over_below : -1.0;
    const double slope_above = (values[i + 1] - w) * node.over_above;
    const double bend = slope_above - slope_below;
    const double derivative = i > 0 ? slope_below + node.slope_weight() * bend : -1.0;
    const double compensator = axis.problem.drift + axis.problem.growth;
    const double integral = JumpIntegral::apply(board, law, bend, slope_above);
    return axis.problem.intensity * integral - compensator * (node.y + offset) * derivative;
  }

  Board& board;
  const Axis axis;
  const Law law;
  const Node node;
  Tridiagonal system;
  Step last = {};
  double jumps = 0;
  bool has_integral, is_first = true;
};

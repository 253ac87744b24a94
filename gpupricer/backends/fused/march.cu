// The kernel: a batch through one level, from the payoff to today.
//
// A block takes a run of problems that have one jump integral, one after the other. Its size gives
// the level. Every branch around a barrier depends on the problem alone, never on the node.

// The mass that is passed after this share of a stage.
__device__ inline double mass_at(const Stage& stage, double done) {
  const double share = stage.decay == 0 ? done : -expm1(-stage.decay * done) / stage.decay;
  return stage.passed + stage.distributed * share;
}

// `mass` is what the solution has passed. It is zero at the start.
__device__ inline void march_stage(Solution& solution, const Axis& axis, const Stage& stage,
                                   double& mass) {
  const int periods = int(stage.periods), steps = int(stage.steps * axis.level());
  const double unit = 1 / (double(periods) * steps);
  for (int period = 0; period < periods; ++period) {
    const double earlier = mass;
    mass = mass_at(stage, double(period) / periods);
    if (earlier > 0 && (period > 0 || stage.point > 0)) solution.fix(earlier / mass);

    // Rannacher's start takes the stage's first step as several implicit ones.
    const int extra = period == 0 ? int(stage.extra_steps) : 0;
    for (int index = 0; index < steps + extra; ++index) {
      const bool is_implicit = extra > 0 && index <= extra;
      const double share = is_implicit ? unit / (extra + 1) : unit / 2;
      const double done = is_implicit ? (index + 1) * share : (index - extra + 1) * unit;
      const double before = mass;
      if (stage.continuous > 0) mass = mass_at(stage, done);
      const double middle = is_implicit ? mass : (before + mass) / 2;

      Step step = {stage.length * share, stage.variance * share, 0, 0};
      if (axis.form == MOVING) {
        step.offset = middle - axis.problem.floating;
      } else if (stage.continuous > 0) {
        step.flow = (middle - before) / middle;
      }
      solution.take(step, is_implicit);
    }
  }
}

// Block b takes the problems order[runs[2 b]] up to order[runs[2 b + 1]], which it leaves out.
// Problem p has the stages from first_stages[p] up to the next one's, and row p of `coefficients`
// and of `results`. A jump integral that is not on the chip is kept in row b of `spaces`.
//
// The bounds set the compiler's budget of registers. No pointer is __restrict__,
// or it would hold every parameter in a register throughout.
extern "C" __global__ void __launch_bounds__(RESIDENT_THREADS, 1)
    march(const int* runs, const int* order, const Problem* problems, const int* first_stages,
          const Stage* stages, const double* coefficients, const double* table, int law_size,
          int form, double* spaces, double* results) {
  const long long space = grid_size() * JumpIntegral::own_bytes(law_size) / sizeof(double);
  Board board(IS_ON_CHIP ? nullptr : spaces + blockIdx.x * space);
  const int first = runs[2 * blockIdx.x], end = runs[2 * blockIdx.x + 1];
  for (int place = first; place < end; ++place) {
    const long long row = order[place];
    const Axis axis = {Form(form), problems[row]};
    const Law law = {coefficients + row * law_size, law_size, table};
    Solution solution(board, axis, law, place > first && form != MOVING);
    double mass = 0;
    for (int stage = first_stages[row]; stage < first_stages[row + 1]; ++stage) {
      march_stage(solution, axis, stages[stage], mass);
    }
    double* const values = results + row * (grid_size() + 1);
    values[own_node()] = solution.u;
    if (own_node() == 0) values[grid_size()] = 0;
  }
}

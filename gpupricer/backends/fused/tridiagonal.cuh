// Parallel cyclic reduction without pivoting, with one row of the system in each thread.
//
// Each round takes from a row its two neighbours, which leaves it coupled to rows twice as far
// away. The multipliers stay in registers, so a solve costs two multiplications a round.

class Tridiagonal {
 public:
  // `lower` must be zero in the first row, and `upper` in the last. The multiplier of a missing
  // neighbour is then zero in every round, so that any row can stand in for it.
  __device__ void factorise(Board& board, double lower, double diagonal, double upper) {
    const int i = own_node();
#pragma unroll
    for (int round = 0; round < MOST_ROUNDS; ++round) {
      // Set even if it is not needed, so that the compiler need not keep the old one.
      of_below[round] = of_above[round] = 0;
      const int reach = 1 << round;
      if (reach >= grid_size()) continue;
      double *const inverses = board.row(0), *const lowers = board.row(1),
                    *const uppers = board.row(2);
      inverses[i] = 1 / diagonal;
      lowers[i] = lower;
      uppers[i] = upper;
      board.show();
      const int below = node_below(reach), above = node_above(reach);
      of_below[round] = -lower * inverses[below];
      of_above[round] = -upper * inverses[above];
      diagonal += of_below[round] * uppers[below] + of_above[round] * lowers[above];
      lower = of_below[round] * lowers[below];
      upper = of_above[round] * uppers[above];
    }
    over_diagonal = 1 / diagonal;
  }

  __device__ double solve(Board& board, double right) const {
#pragma unroll
    for (int round = 0; round < MOST_ROUNDS; ++round) {
      const int reach = 1 << round;
      if (reach >= grid_size()) break;
      double* const rights = board.row(0);
      rights[own_node()] = right;
      board.show();
      right += of_below[round] * rights[node_below(reach)];
      right += of_above[round] * rights[node_above(reach)];
    }
    return right * over_diagonal;
  }

 private:
  double of_below[MOST_ROUNDS], of_above[MOST_ROUNDS], over_diagonal;
};

// The jump integral of an exponential law, in a time that goes as the log of the nodes.
//
// A term's kernel is a power. So all of a row's entries on one side of the diagonal are those of
// the next row on that side times one ratio, and so is their sum:
//
//     from_below[i] = ratio[i] * from_below[i - 1] + M[i, i - 1] * bend[i - 1]
//
// and likewise from above. A parallel scan solves both recurrences.

struct JumpIntegral {
  // What a thread keeps for each term.
  enum { ENTRY_BELOW, ENTRY_OWN, ENTRY_ABOVE, RATIO_BELOW, RATIO_ABOVE, KEPT };
  static_assert(KEPT == TERM_ROWS, "The host reserves the memory.");
  __device__ static int own_bytes(int law_size) { return KEPT * (law_size / 4) * sizeof(double); }

  __device__ static void build(Board& board, const Law& law, const Node& node, double offset) {
    const Faces faces = show_faces(board, node, offset);
    const int i = own_node(), terms = law.size / 4;
    const double x = node.y + offset, log_x = log(size_of(x));
    for (int term = 0; term < terms; ++term) {
      const double* const block = law.coefficients + term;
      const double up = block[0], up_power = block[terms];
      const double down = block[2 * terms], down_power = block[3 * terms];

      const auto mass = [&](int face) {
        const double factor = kernel_factor(x, faces.at[face]);
        const double kernel = law_term(log_x - faces.logs[face], up, up_power, down, down_power);
        return factor == 0 ? 0.0 : factor * kernel;
      };
      // From a neighbour's row. Towards zero that leaves down jumps behind, and else up jumps.
      const auto ratio = [&](double neighbour) {
        const double log_ratio = log_x - log(size_of(neighbour));
        const double power = 2 + (log_ratio > 0 ? up_power : down_power);
        return x * neighbour > 0 ? exp(fmin(power * log_ratio, 0.0)) : 0.0;
      };

      const int cell_below = node_below(1);
      const double lowest = mass(cell_below), low = mass(i);
      const double high = mass(i + 1), highest = mass(i + 2);
      kept(board, term, ENTRY_BELOW) = i > 0 ? (low - lowest) * faces.over_cell[cell_below] : 0.0;
      kept(board, term, ENTRY_OWN) = (high - low) * faces.over_cell[i];
      kept(board, term, ENTRY_ABOVE) = (highest - high) * faces.over_cell[i + 1];
      kept(board, term, RATIO_BELOW) = i > 0 ? ratio(node.below + offset) : 0.0;
      kept(board, term, RATIO_ABOVE) = i < grid_size() - 1 ? ratio(node.above + offset) : 0.0;
    }
  }

  __device__ static double apply(Board& board, const Law& law, double bend, double slope) {
    const double* const bends = show_bends(board, bend, slope);
    const double bend_below = bends[node_below(1)], bend_above = bends[own_node() + 1];
    double total = 0;
    for (int term = 0; term < law.size / 4; ++term) {
      Link below = {kept(board, term, RATIO_BELOW), kept(board, term, ENTRY_BELOW) * bend_below};
      Link above = {kept(board, term, RATIO_ABOVE), kept(board, term, ENTRY_ABOVE) * bend_above};
      scan(board, below, above);
      total += below.sum + kept(board, term, ENTRY_OWN) * bend + above.sum;
    }
    return total;
  }

 private:
  // A node's whole sum is `sum`, plus `ratio` times the whole sum of a node some way off.
  struct Link {
    double ratio, sum;
  };

  // Doubles that distance until it passes the edge, where the ratio is zero.
  __device__ static void scan(Board& board, Link& below, Link& above) {
    const int i = own_node();
    for (int reach = 1; reach < grid_size(); reach *= 2) {
      double *const ratios_below = board.row(0), *const sums_below = board.row(1);
      double *const ratios_above = board.row(2), *const sums_above = board.row(3);
      ratios_below[i] = below.ratio;
      sums_below[i] = below.sum;
      ratios_above[i] = above.ratio;
      sums_above[i] = above.sum;
      board.show();
      below.sum += below.ratio * sums_below[node_below(reach)];
      below.ratio *= ratios_below[node_below(reach)];
      above.sum += above.ratio * sums_above[node_above(reach)];
      above.ratio *= ratios_above[node_above(reach)];
    }
  }

  __device__ static double& kept(const Board& board, int term, int which) {
    return board.own_space()[(term * KEPT + which) * grid_size()];
  }
};

// The jump integral of any law, as a dense matrix. Each thread keeps its own row.

struct JumpIntegral {
  __device__ static int own_bytes(int) { return (grid_size() + 1) * sizeof(double); }

  __device__ static void build(Board& board, const Law& law, const Node& node, double offset) {
    const Faces faces = show_faces(board, node, offset);
    const double x = node.y + offset, log_x = log(size_of(x)), over_x = 1 / size_of(x);
    double* const entries = board.own_space();
    double last_mass = 0;
#pragma unroll 1
    for (int face = 0; face < grid_size() + 2; ++face) {
      const double log_strike = log_x - faces.logs[face];
      const double inverse = size_of(faces.at[face]) * over_x;
      const double kernel = law_kernel(log_strike, inverse, law.coefficients, law.table);
      const double factor = kernel_factor(x, faces.at[face]);
      const double mass = factor == 0 ? 0.0 : factor * kernel;
      if (const int cell = face - 1; cell >= 0) {
        entries[cell * grid_size()] = (mass - last_mass) * faces.over_cell[cell];
      }
      last_mass = mass;
    }
  }

  __device__ static double apply(Board& board, const Law&, double bend, double slope) {
    const double* const bends = show_bends(board, bend, slope);
    const double* const entries = board.own_space();
    double total = 0;
#pragma unroll 16
    for (int cell = 0; cell <= grid_size(); ++cell) {
      total += entries[cell * grid_size()] * bends[cell];
    }
    return total;
  }
};

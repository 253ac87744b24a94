// What both forms of the jump integral are built from.
//
// The integral at a node is a sum over the bends of u, which are its changes of slope. The bend at
// node j is spread over the cell from face j to face j + 1. Its weight is the difference of the
// law's kernel between those faces, over the cell's length.

// Of the size of x, which keeps its log finite where a grid crosses zero.
constexpr double LEAST_SIZE = 1e-30;

__device__ inline double size_of(double x) { return fmax(fabs(x), LEAST_SIZE); }

// In x, on the board. There are grid_size() + 2: the two edges, and the midpoints between nodes.
struct Faces {
  const double *at, *logs;
  const double* over_cell;  // From each to the next.
};

__device__ inline Faces show_faces(Board& board, const Node& node, double offset) {
  const int i = own_node(), last = grid_size();
  double *const at = board.row(0), *const logs = board.row(1), *const over_cell = board.row(2);
  const double x = node.y + offset, next = node.above + offset;
  const double low = i == 0 ? x : (node.below + offset + x) / 2, high = (x + next) / 2;
  at[i + 1] = high;
  logs[i + 1] = log(size_of(high));
  over_cell[i] = 1 / (high - low);
  if (i == 0 || i == last - 1) {
    const int edge = i == 0 ? 0 : last + 1;
    at[edge] = i == 0 ? x : next;
    logs[edge] = log(size_of(at[edge]));
  }
  if (i == last - 1) over_cell[last] = 1 / (next - high);
  board.show();
  return {at, logs, over_cell};
}

// On the kernel at a face, in the row at x. A jump never carries x across zero.
__device__ inline double kernel_factor(double x, double face) {
  return x * face > 0 ? x * size_of(x) : 0.0;
}

// `slope` is that above the node. The last bend joins u to zero.
__device__ const double* show_bends(Board& board, double bend, double slope) {
  double* const bends = board.row(0);
  bends[own_node()] = bend;
  if (own_node() == grid_size() - 1) bends[grid_size()] = -slope;
  board.show();
  return bends;
}

struct Law {
  const double* coefficients;
  int size;
  const double* table;
};

// A thread's node, and the map between y and the grid's even axis. It follows `batch.Form`.

// It only keeps ghost nodes finite: the grid's own edges are well inside it.
constexpr double LARGEST_OFFSET = 300.0;

struct Axis {
  Form form;
  const Problem& problem;

  __device__ double level() const { return grid_size() / BASE_CELLS; }

  __device__ double point(int node) const {
    const double offset = problem.width * sinh((node / level() - problem.centre) * problem.spacing);
    if (form == MOVING) return offset;
    const double limited = fmax(fmin(offset, LARGEST_OFFSET), -LARGEST_OFFSET);
    return form == POSITIVE ? exp(limited) : SIGNED_SCALE * sinh(limited);
  }

  // In nodes, on a grid that stays. fmin and fmax drop a NaN, which must never become an index.
  __device__ double position(double y) const {
    const double offset = form == POSITIVE ? log(y) : asinh(y / SIGNED_SCALE);
    const double place = asinh(offset / problem.width) / problem.spacing + problem.centre;
    return fmin(fmax(place * level(), 0.0), double(grid_size()));
  }
};

struct Node {
  double y;
  double below, above;            // y at its neighbours.
  double over_below, over_above;  // One over the distances to them,
  double over_span;               // and over that between them.

  // The weight of the slope above the node in the first derivative there.
  __device__ double slope_weight() const { return (y - below) * over_span; }
};

__device__ inline Node lay_out(Board& board, const Axis& axis) {
  const int i = own_node();
  double* const y = board.row(0);
  for (int j = i - GHOSTS; j <= grid_size(); j += grid_size()) y[j] = axis.point(j);
  board.show();
  Node node;
  node.y = y[i];
  node.below = y[i - 1];
  node.above = y[i + 1];
  node.over_below = 1 / (node.y - node.below);
  node.over_above = 1 / (node.above - node.y);
  node.over_span = 1 / (node.above - node.below);
  if (i < GHOSTS) Board::own_ghost() = y[i - GHOSTS];
  return node;
}

// The shift of u at a fixing. It follows `operators.Shift`.

// What u is divided by before it is interpolated.
__device__ inline double envelope(Form form, double y) {
  return form == SIGNED ? sqrt(1 + y * y) : 1.0;
}

// Lagrange's formula with the products built up as we go, which needs no division.
__device__ inline double interpolate(const double* values, double position) {
  const int cell = int(position);
  double total = 0, product = 1;
#pragma unroll
  for (int point = 0; point < STENCIL; ++point) {
    const int node = cell + point + 1 - GHOSTS;
    const double distance = position - node;
    total = total * distance + LAGRANGE[point] * values[node] * product;
    product *= distance;
  }
  return total;
}

// keep * u(1 + (y - 1) / keep), where `keep` is the share of the mass that was already passed.
__device__ inline double cross_fixing(Board& board, const Axis& axis, const Node& node, double u,
                                      double keep) {
  const int i = own_node();
  double* const edge = board.row(0);
  if (i == 0) {
    edge[0] = node.y;
    edge[1] = u;
  }
  board.show();
  const double left_edge = edge[0], at_edge = edge[1];

  // Left of the grid u has the slope -1, and right of it u is zero.
  double* const values = board.row(0);
  values[i] = u / envelope(axis.form, node.y);
  if (i < GHOSTS) {
    const double ghost = Board::own_ghost(), rise = left_edge - ghost;
    values[i - GHOSTS] = (at_edge + rise) / envelope(axis.form, ghost);
  }
  if (i <= GHOSTS) values[grid_size() + i] = 0;
  board.show();

  const double wanted = 1 + (node.y - 1) / keep, inside = fmax(wanted, left_edge);
  const double found = interpolate(values, axis.position(inside)) * envelope(axis.form, inside);
  return keep * (found + (inside - wanted));
}

// How the threads of a block talk. There is one thread for each node but the last, where u is zero.
//
// Threads write to rows of the board, call `show`, and may then read any of it until the next
// `show`. Meanwhile they write to a second page. A page is therefore written again only after a
// barrier that follows every read of it, so the one barrier here is all that the kernel needs.

extern __shared__ double shared[];

__device__ inline int own_node() { return threadIdx.x; }
__device__ inline int grid_size() { return blockDim.x; }

// A neighbour at some distance, or the edge in its place.
__device__ inline int node_below(int reach) { return max(own_node() - reach, 0); }
__device__ inline int node_above(int reach) { return min(own_node() + reach, grid_size() - 1); }

class Board {
 public:
  // `off_chip` is the block's own part of the card's memory.
  __device__ explicit Board(void* off_chip) : off_chip(off_chip) {}

  // It may be indexed from -GHOSTS to grid_size() + GHOSTS.
  __device__ double* row(int number) const { return shared + page + number * row_length() + GHOSTS; }

  __device__ void show() {
    __syncthreads();
    page = page_length() - page;
  }

  // For the first GHOSTS threads: y that many nodes further left. Here it takes no register.
  __device__ static double& own_ghost() { return shared[2 * page_length() + own_node()]; }

  // The calling thread's own array, with a stride of grid_size(). On the chip it follows the ghosts.
  __device__ double* own_space() const {
    void* const start = IS_ON_CHIP ? shared + 2 * page_length() + GHOSTS : off_chip;
    return static_cast<double*>(start) + own_node();
  }

 private:
  __device__ static int row_length() { return grid_size() + ROW_MARGIN; }
  __device__ static int page_length() { return BOARD_ROWS * row_length(); }

  void* const off_chip;
  int page = 0;
};

// As much of CUDA as the fused kernel uses, for the host's compiler. `launcher.cpp` has the rest.

#include <algorithm>
#include <cmath>

using std::max;
using std::min;

#define __device__
#define __global__
#define __shared__
#define __constant__ const
#define __launch_bounds__(threads, blocks)

struct Index {
  unsigned x;
};

extern thread_local Index threadIdx, blockIdx;
extern Index blockDim;

void __syncthreads();

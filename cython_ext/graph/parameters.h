/* The graph kernels' tunable constants. docs/graph.md explains the methods. A figure is given where
   one was measured. The other values are round figures, with what makes them safe. */

/* Scoring. These change results. */

/* Margins are rounded to weights of this mean. For normal margins, the largest weight is then three
   standard deviations, and a nibble's four weights seldom pass a table's MAX_ENTRY. */
#define MEAN_WEIGHT 4.f
#define MAX_WEIGHT 15

/* For candidates that true distances will rerank, this share of a row's length comes from its
   scale. The scale corrects for how the row's code was rounded, and near the query that adds more
   noise than it removes. See BLENDED_COST in estimate.h. */
#define SCALE_SHARE 0.3f
#define LEAST_TO_BLEND 1e-30f /* a blend divides by gain * |m|1, which is 0 at the centre */

/* The end of a walk. These change results. Ending by distance, together with the pull below, scores
   a tenth fewer codes than a fixed number of steps at the same recall, and a fifth at high ones. */

/* In most real sets, the n-th neighbour's squared distance is 1 + this * log(n / k) times the
   k-th's. A walk goes on until it sees that rise, so it takes `effort` steps on such data. */
#define RISE_PER_LOG_RANK 0.09f
/* A plain Hamming distance is no square, so it rises half as much. */
#define HAMMING_RISE_DIVISOR 2
/* Below this weighted Hamming distance, which is about nbits times the squared angle, a rise may be
   only the codes' noise. A walk then asks for a larger one. At 448 bits the angle is 38 degrees. */
#define BLURRED_BITS 200.f
/* An easy query saves half the steps at most, lest it end by luck. */
#define EASY_EFFORT_DIVISOR 2
#define CANDIDATES_PER_EFFORT 2 /* a step scores a whole list, so it finds several candidates */

/* Walk or scan. A scan is exact in the codes, so a poor choice here costs time and no recall. */

/* While a walk settles one cell of its beam, a scan scores this many rows: a list's worth and some
   more for the walk's waits. Each step also looks through the beam, a vector of cells at a time. */
#define SCANNED_PER_CELL 40
#define CELLS_PER_SCANNED 48
/* With under one row in so many allowed, a scan goes by the filter's list and jumps about in
   memory. With more, it is cheaper to test every place in order. */
#define FEW_ALLOWED 8
/* A walk gives way to a scan once its beam holds this many times the cells expected, plus some. The
   allowed rows then lie far from the query. An ordinary beam grows to BEAM_GROWTH times. */
#define FILTERED_BEAM_GROWTH 6
#define FILTERED_BEAM_EXTRA 256
/* Or once it has queued this many lists for each cell it may hold, plus some rows for the way from
   its entry. This only bounds the queue's memory: an ordinary walk reads under one list a cell. */
#define QUEUED_LISTS_PER_CELL 2
#define QUEUED_EXTRA 16384

/* Searches with a stopping rule. The rule's own numbers follow the target: see index/rule.py. */

/* The k-th true cost is seldom more deviations than this above the k-th estimate. */
#define KEPT_DEVIATIONS 1.5f
/* For up to this k, shifting a sorted list costs less than the branches of a heap. */
#define MOST_SORTED 128

/* The way through barred rows. On SIFT and MiniLM, passing takes half the time of hopping if they
   are barred at random. If whole clusters are, it is the faster one only down to this share. */
#define LEAST_SHARE_TO_PASS 0.25f
/* To tell the two apart, about this many allowed rows' lists are read. */
#define PROBED_LISTS 12
#define MOST_PROBES 256
/* A walk that passes for too long is in a barred region, and starts again by hopping. With this
   share allowed, it is only a hard query. */
#define LEAST_SHARE_TO_STAY 0.85f
/* The allowed rows then all lie far off, along the region's edge, and hops miss more of them. */
#define FAR_MARGIN 1.5f
/* So it is in part where allowed rows have this many times their share of each other's links. */
#define CLUSTERED_LINKS 1.5f
#define CLUSTERED_MARGIN 1.3f
/* A hop sees up to 32 lists of 32. Under this share that is no list's worth, and recall falls.
   Passing then takes as long as a scan. */
#define LEAST_SHARE_TO_WALK 0.035f
#define HOP_SEEN 32        /* 26 saved an eighth of the time, and lost 0.01 of recall */
#define STARVED_DIVISOR 2  /* a hop that sees under half of that is starved */
#define HOP_SEEDS 32       /* 400 gained nothing over 64 */
#define MOST_HOP_SEEDS 512 /* bounds the queue, where the count of allowed rows is a poor guess */

/* Walk or scan, by times on a Zen 2. A scan reads a row in about 5.5 ns, or in twice that if it is
   listed by a filter. A walk scores one in 13 ns, and reads a list in 120. */
#define LISTED_COST 2.f
#define SCORED_COST 2.5f
#define SPENT_PER_LIST 9
/* A usual walk on text embeddings, in rows scored. One that hops takes 1 + this / share of that. */
#define USUAL_SCORED 700.f
#define USUAL_SCORED_PER_K 30.f
#define USUAL_SCORED_PER_STEP 20.f
#define HOPPED_COST 0.4f
#define PASSED_COST 0.1f /* one that passes takes this more for each barred row per allowed one */
#define HOP_TESTS 1.3f   /* it asks the filter about this / share times as many rows */
/* A walk gives way at half a scan's cost, but not before so many usual lengths. */
#define WALK_ALLOWANCE 3.f
#define PASSING_ALLOWANCE 6.f /* walks through many barred rows vary more in length */

/* Under inner product, a usual walk on rows in a cone reads 15 + k lists. Walks that missed a
   tenth or more of their rows were longer, and at most 0.3 of their links led to new rows. */
#define CIRCLING_LISTS 15.f
#define CIRCLING_LISTS_PER_K 1.8f
#define CIRCLING_NEW_SHARE 0.32f

/* Rows that a search has memory for. One that needs more starts again, and so wastes an eighth. */
#define FIRST_ROOM 32768
#define ROOM_PER_K 64
#define ROOM_GROWTH 8

/* The beam. Throwing out its worst rows takes several passes, so it is done seldom and roughly.
   These can change results, since a hard query expands all that the beam holds. */

#define BEAM_GROWTH 2        /* it waits for this many widths, so each pass frees about one */
#define BEAM_SPARE_DIVISOR 4 /* it may keep width / 4 too many, so that a rough bound will do */
#define BEAM_RETRY_DIVISOR 2 /* if barred rows keep it full, it waits for size / 2 more */
#define HALVING_PERIOD 4     /* every fourth guess at the bound halves, to limit the worst case */

/* Working ahead of memory. Too little leaves the CPU waiting. The first three also change results:
   too much expands rows that a better one, not yet scored, would have made needless. */

#define QUEUE_AHEAD (3 * GROUP) /* rows: one group is scored while two are fetched */
#define LISTS_AHEAD 2           /* one list is read while the next is fetched */
#define DESCENT 3               /* for so many steps the best row changes too often to work ahead */
/* A CPU has room for few requests at once, so a step fetches one long run and two short ones. */
#define LONG_FETCH 8
#define SHORT_FETCH 4
#define SCAN_AHEAD (2 * GROUP) /* rows that a scan lists and fetches before it scores any */
#define CACHED_PLACES 131072   /* with more, a filter must wait to learn their rows */
#define BUILD_AHEAD 4          /* lists that the builder fetches before it changes them */
/* memset clears about so many words for the cost of one scattered store. */
#define WORDS_PER_MARK 6

/* Linking. These change the graph. */

/* A link is dropped if a better one is nearer to its end by this factor in the gap, which is a
   square. It is Vamana's alpha. At 1, as in HNSW, fewer links stay and walks take more steps. */
#define SLACK 1.15f

/* Among rows of like length, gap * (1 + PULL * growth) orders a row's candidates as their distance
   does, and so as queries find them. The fade ends that for unlike lengths: the pull peaks at 9%,
   for lengths 13% apart. With lengths that vary tenfold, a stronger preference for short rows left
   a fifth of the long ones unfound. */
#define PULL 2
#define PULL_FADE 150

/* The builder's walk keeps what it has found after this many rows for each cell of its beam. With
   32 links, that is eight times what it scores if every link is new. */
#define WALKED_PER_CELL 256

/* In a bulk build, a row's candidates are the best of those that it scores. Both numbers are for
   each slot of a list. On text embeddings, scoring four times as many saves searches a twelfth. */
#define BULK_WIDTH_PER_SLOT 3
#define BULK_SCORED_PER_SLOT 22
/* Reverse links fill the lists there, so less slack will do. From 1 to 1.15 it matters little. */
#define BULK_SLACK 1.08f

/* An island shows as a jump in the distances of a row's candidates: by this factor and some bits of
   noise, within a few ranks. By RISE_PER_LOG_RANK, the usual rise there is about 1%. A false
   island costs one more entry to score, and a missed one costs recall. */
#define ISLAND_JUMP 1.25f
#define ISLAND_NOISE 4
#define ISLAND_RANKS 4
/* A cluster that fills under half a list leaves room to link out. */
#define ISLAND_SLOTS_DIVISOR 2
/* A bulk build looks so wide from its scattered rows. Larger islands hold a list's worth of those,
   and show when they are linked. */
#define ISLAND_WIDTH_PER_SLOT 18

/* Lost links are replaced from this many candidates: two for each link of a list of 32. */
#define MEND_WIDTH 64
/* A row that lost over this many links for each one kept has too little left to mend from. */
#define STARVED_LOSSES 2

/* So many rows in a run go to one thread, because adjacent lists can share a cache line. This one
   does not change the graph. */
#define ROWS_PER_SHARE 16

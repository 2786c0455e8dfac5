"""Estimates what a design needs to reach a recall, from a sample of the rows.

With an exact rerank, recall is the share of true neighbours among the candidates. A neighbour's
Hamming rank among all rows follows from how many sampled rows are nearer than it.
"""

import math
from typing import NamedTuple

import numpy as np

from .._util.rows import Rows
from .._util.types import Array
from ..encoders import training
from ..encoders.base import Encoder
from ..index.backends.ivf import TRAINING_ROWS_PER_LIST, majority_centroids
from ..index.scan import nearest_codes
from .design import Design, flat_cost, ivf_cost, query_cost
from .heldout import HeldOut

MAX_CANDIDATES = 2**16
_QUERIES = 512
_SAMPLE_ROWS = 65_536
_TRAINING_ROWS = 16_384
_MAX_VALUES = 2**26
_MAX_DEPTH = 4096
_GAMMA_FACTORS = (0.125, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
_PROBES = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180, 256)
_ONES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=np.uint8)


class Estimate(NamedTuple):
    design: Design
    spec: str
    candidates: int
    nprobe: int | None
    recall: float
    cost: float


class _Codes(NamedTuple):
    encoder: Encoder
    sample: Array
    queries: Array
    neighbours: Array  # (queries * k, code_size)
    distances: Array  # from each query to its true neighbours, (queries, k)


class Screening:
    def __init__(self, held_out: HeldOut, seed: int, rng: np.random.Generator) -> None:
        rows, k = held_out.rows, held_out.k
        self.n, self.k, self.metric, self.seed = rows.n, k, held_out.metric, seed
        count = max(16, min(_QUERIES, _MAX_VALUES // (k * rows.d)))
        self.own, self.truth = held_out.positions[:count], held_out.nearest[:count, :k]
        self.queries = Rows(held_out.queries[:count], rows.d)
        self.neighbours = rows[self.truth.ravel()]
        size = min(rows.n, _SAMPLE_ROWS, max(1024, _MAX_VALUES // rows.d))
        self.positions = np.sort(rng.choice(rows.n, size, replace=False))
        self.sample = rows[self.positions]
        unseen = np.flatnonzero(~np.isin(self.positions, held_out.positions))
        chosen = unseen if len(unseen) > 100 else np.arange(size)
        self.training = self.sample[chosen[:: max(1, len(chosen) // _TRAINING_ROWS)]]

    def gammas(self) -> list[float]:
        """Kernel widths to try, around the usual distance to the k-th neighbour."""
        farthest = self.neighbours[self.k - 1 :: self.k].dense()
        ends = [
            training.prepared(Rows(x, x.shape[1]), self.metric)
            for x in (self.queries.dense(), farthest)
        ]
        distances = np.linalg.norm(ends[0] - ends[1], axis=1)
        distance = distances[distances > 0].mean() if distances.any() else 1
        gamma = np.clip(1 / distance, 1e-28, 1e28)
        return [float(f"{gamma * factor:.3g}") for factor in _GAMMA_FACTORS]

    def trained_encoder(self, design: Design) -> Encoder:
        encoder = design.encoder(self.sample.d, self.metric, self.seed)
        encoder._lengths = None  # recall is measured here, so there is no need to warn about it
        return encoder.train(self.training) if encoder._learns() else encoder

    def _encode(self, design: Design) -> _Codes:
        encoder = self.trained_encoder(design)
        sample, queries, neighbours = map(
            encoder._codes, (self.sample, self.queries, self.neighbours)
        )
        differing = neighbours.reshape(len(queries), self.k, -1) ^ queries[:, None]
        return _Codes(encoder, sample, queries, neighbours, _ONES[differing].sum(2, dtype=np.int64))

    def _ranks(self, codes: _Codes, found: Array, counted: Array, distances: Array) -> Array:
        """Each true neighbour's rank, given the sampled rows found for its query."""
        ranks = np.empty(codes.distances.shape)
        for i, (to_truth, truth) in enumerate(zip(codes.distances, self.truth, strict=True)):
            keys, own = distances[i] << 32 | found[i], to_truth << 32 | truth
            nearer = np.searchsorted(keys[counted[i]], own) * (self.n / self.sample.n)
            ranks[i] = nearer + own.argsort().argsort() + 1
            if found.shape[1] < self.sample.n:
                ranks[i, own > keys[-1]] = np.inf
        return ranks

    def _needed(self, ranks: Array, target: float) -> tuple[int, float]:
        """The fewest candidates that reach the target, or else the most allowed; their recall."""
        position = min(ranks.size, math.ceil(target * ranks.size)) - 1
        needed = np.partition(ranks.ravel(), position)[position]
        candidates = math.ceil(max(self.k, min(needed, self.n, MAX_CANDIDATES)))
        return candidates, 1.0 if candidates >= self.n else float((ranks <= candidates).mean())

    def _neighbourhood(self, codes: _Codes, target: float) -> tuple[Array, Array, Array, Array]:
        """Ranks under a full scan; then the sample's rows that were found, which count, how far."""
        depth = 256 + 4 * self.k
        while True:
            depth = min(depth, self.sample.n)
            distances, rows = nearest_codes(codes.sample, codes.queries, depth)
            found, distances = self.positions[rows], distances.astype(np.int64)
            firsts = np.arange(len(found))[:, None] * (self.n + 1)  # keeps the queries apart
            counted = ~np.isin(found + firsts, np.c_[self.truth, self.own] + firsts, kind="sort")
            ranks = self._ranks(codes, found, counted, distances)
            if np.isfinite(ranks).mean() >= target or depth >= min(_MAX_DEPTH, self.sample.n):
                return ranks, rows, counted, distances
            depth *= 4

    def chain_bits(self, queries: Array) -> float:
        return float(nearest_codes(queries, queries, 2)[0][:, 1].mean())

    def flat(self, design: Design, target: float) -> Estimate:
        codes = self._encode(design)
        candidates, recall = self._needed(self._neighbourhood(codes, target)[0], target)
        scan = flat_cost(design, self.n, candidates, self.chain_bits(codes.queries))
        cost = query_cost(design, codes.encoder, candidates, scan)
        return Estimate(design, design.spec(codes.encoder), candidates, None, recall, cost)

    def hamming_recall(self, design: Design) -> float:
        """The share of true neighbours among the first 2 k codes: how well the codes alone rank."""
        return float((self._neighbourhood(self._encode(design), 0)[0] <= 2 * self.k).mean())

    def can_train(self, lists: int) -> bool:
        return lists * TRAINING_ROWS_PER_LIST <= 2 * self.sample.n

    def ivf(self, design: Design, target: float) -> Estimate:
        """At the cheapest nprobe."""
        codes, rng = self._encode(design), np.random.default_rng(self.seed)
        step = max(1, self.sample.n // (design.lists * TRAINING_ROWS_PER_LIST))
        centroids = majority_centroids(codes.sample[::step].copy(), design.lists, rng)
        sample_lists, truth_lists = (
            nearest_codes(centroids, x, 1)[1][:, 0] for x in (codes.sample, codes.neighbours)
        )
        order = nearest_codes(centroids, codes.queries, design.lists)[1]
        sizes = np.bincount(sample_lists, minlength=design.lists) * (self.n / self.sample.n)
        scanned, turn = sizes[order].mean(axis=0).cumsum(), order.argsort(axis=1)
        _, rows, counted, distances = self._neighbourhood(codes, (1 + target) / 2)
        row_turns = np.take_along_axis(turn, sample_lists[rows], axis=1)
        truth_turns = np.take_along_axis(turn, truth_lists.reshape(self.truth.shape), axis=1)
        estimates = []
        for nprobe in (count for count in _PROBES if count <= design.lists):
            if (truth_turns < nprobe).mean() < target and nprobe < min(design.lists, _PROBES[-1]):
                continue
            probed = counted & (row_turns < nprobe)
            ranks = self._ranks(codes, self.positions[rows], probed, distances)
            ranks[truth_turns >= nprobe] = np.inf
            candidates = self._needed(ranks, target)[0]
            recall = float((ranks <= candidates).mean())
            scan = ivf_cost(design, self.n, nprobe, scanned[nprobe - 1], candidates)
            cost = query_cost(design, codes.encoder, candidates, scan)
            spec = design.spec(codes.encoder)
            estimates.append(Estimate(design, spec, candidates, nprobe, recall, cost))
        return best_estimate(estimates, target)


def best_estimate(estimates: list[Estimate], target: float) -> Estimate:
    """The cheapest that meets the target, or else the one that comes nearest."""
    return min(estimates, key=lambda e: (-min(e.recall, target), e.cost))

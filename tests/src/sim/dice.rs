//! All of a run's chance, from its seed.

use std::ops::Range;
use std::time::Duration;

/// SplitMix64. It is written out so that no change of a dependency gives a kept seed another run.
pub(crate) struct Dice(u64);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// Dice for one part of the world, whose throws then change no other part's.
    pub(super) fn fork(&mut self) -> Self {
        Self(self.throw())
    }

    pub(super) fn key(&mut self) -> [u8; 32] {
        std::array::from_fn(|_| self.throw() as u8)
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        (self.throw() % limit as u64) as usize
    }

    pub(super) fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub(super) fn millis(&mut self, range: Range<usize>) -> Duration {
        Duration::from_micros((range.start * 1000 + self.below(range.len() * 1000)) as u64)
    }

    pub(super) fn of<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.below(N)]
    }

    pub(super) fn pick<T>(&mut self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        let mut all: Vec<T> = choices.into_iter().collect();
        (!all.is_empty()).then(|| all.swap_remove(self.below(all.len())))
    }

    fn throw(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }
}

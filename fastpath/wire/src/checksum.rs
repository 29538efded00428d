//! The Internet checksum (RFC 1071).

use core::ops::Add;

/// A one's complement sum. Sums of parts that start at even offsets add up to the sum of the whole.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

impl Sum {
    /// The sum is the same in either byte order, but for a swap of the result (RFC 1071 2), so no word is swapped.
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        let whole: u64 = words.iter().map(|&word| u64::from(u32::from_le_bytes(word))).sum();
        let last = rest.iter().rev().fold(0, |last, &byte| last << 8 | u64::from(byte));
        Self::word(Self(whole + last).fold().swap_bytes())
    }

    #[inline]
    pub fn word(word: u16) -> Self {
        Self(word.into())
    }

    #[inline]
    pub fn fold(self) -> u16 {
        let (half, carry) = (self.0 as u32).overflowing_add((self.0 >> 32) as u32);
        let half = half + u32::from(carry);
        let (word, carry) = (half as u16).overflowing_add((half >> 16) as u16);
        word + u16::from(carry)
    }

    /// The checksum field for bytes that were summed with zero in that field. Never zero, which UDP reserves.
    #[inline]
    pub fn finish(self) -> [u8; 2] {
        match !self.fold() {
            0 => [0xff; 2],
            checksum => checksum.to_be_bytes(),
        }
    }

    /// Whether bytes that were summed with their checksum field are intact.
    pub fn is_valid(self) -> bool {
        self.fold() == 0xffff
    }
}

impl Add for Sum {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

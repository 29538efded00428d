//! Where a run starts handing out legs.
//!
//! A handset may still be in a call that the last run lost, such as one that was ringing. If its next call had the same
//! port, it would talk into that one, and be taken for a NAT there.

/// In the default range, this keeps a quiet gateway below the ports that the kernel gives to other programs.
const SPREAD: u16 = 2048;

/// A run's legs lie close together, so the lost ones are near the `stored` ones. This is far from those.
pub(super) fn choose(legs: u16, stored: impl Iterator<Item = u16>, random: u32) -> u16 {
    let spread = u32::from(legs.min(SPREAD));
    let mut stored: Vec<_> = stored.map(u32::from).filter(|&leg| leg < spread).collect();
    stored.sort_unstable();
    let following = stored.iter().skip(1).copied().chain(stored.first().map(|leg| leg + spread));
    let first = match stored.iter().zip(following).map(|(&leg, next)| (next - leg, leg)).max() {
        Some((gap, after)) => after + gap * 3 / 8 + random % (gap / 4).max(1),
        None => random,
    };
    (first % spread) as u16
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn choices(legs: u16, stored: &[u16]) -> BTreeSet<u16> {
        (0..5000).map(|random| choose(legs, stored.iter().copied(), random)).collect()
    }

    #[test]
    fn it_is_in_the_middle_of_the_widest_gap_between_the_stored_legs() {
        assert_eq!(choices(200, &[30, 10, 50]), (110..150).collect());
        assert_eq!(choices(200, &[190, 30]), (90..130).collect());
        assert_eq!(choices(200, &[100]), (175..200).chain(0..25).collect());
        assert_eq!(choices(10_000, &[0, 5000]), (768..1280).collect());
    }

    #[test]
    fn with_nothing_stored_or_no_gap_it_is_still_a_leg() {
        assert_eq!(choices(10_000, &[]), (0..SPREAD).collect());
        assert_eq!(choices(1, &[0, 0]), [0].into());
    }
}

//! Sound for the soft handsets. The gateway itself never decodes voice.

mod codec;
pub(crate) mod wav;

use std::f32::consts::{PI, TAU};

pub(crate) use codec::{Codec, FRAME_SAMPLES, SAMPLE_RATE};

/// Beeps of 0.4 s each.
pub(crate) fn beeps(hertz: u16, count: usize) -> Vec<i16> {
    const BEEP: usize = SAMPLE_RATE as usize * 2 / 5;
    let sample = |index: usize| {
        let envelope = (PI * (index % BEEP) as f32 / BEEP as f32).sin();
        (10_000.0 * envelope * (TAU * f32::from(hertz) * index as f32 / SAMPLE_RATE as f32).sin()) as i16
    };
    (0..BEEP * count).map(sample).collect()
}

//! The fuzz targets. `tests/fuzz` runs them under libFuzzer, and the tests here replay their seeds and past findings.

mod bodies;
mod control_core;
mod frames;
mod history;
mod media;
mod protected;
mod protected_xml;
mod samples;
mod short_messages;
mod sip;
mod tokens;
#[cfg(feature = "fleets")]
mod xcap;

use std::fs;
use std::path::PathBuf;

pub const SIP: Target = Target { run: sip::run, seeds: sip::seeds };
pub const BODIES: Target = Target { run: bodies::run, seeds: bodies::seeds };
pub const PROTECTED_XML: Target = Target { run: protected_xml::run, seeds: protected_xml::seeds };
pub const SHORT_MESSAGES: Target = Target { run: short_messages::run, seeds: short_messages::seeds };
pub const MEDIA: Target = Target { run: media::run, seeds: media::seeds };
pub const PROTECTED: Target = Target { run: protected::run, seeds: protected::seeds };
pub const FRAMES: Target = Target { run: frames::run, seeds: frames::seeds };
pub const TOKENS: Target = Target { run: tokens::run, seeds: tokens::seeds };
#[cfg(feature = "fleets")]
pub const XCAP: Target = Target { run: xcap::run, seeds: xcap::seeds };
pub const CORE: Target = Target { run: control_core::run, seeds: control_core::seeds };

/// The most bytes that may be sent, repeats included, for each byte from a stranger.
const MOST_AMPLIFICATION: usize = 3;

pub struct Target {
    /// Panics if the input breaks a property.
    pub run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Writes the seeds into the folder that `FUZZ_CORPUS` names, if it is set.
    pub fn sow(&self) {
        let Some(corpus) = std::env::var_os("FUZZ_CORPUS").map(PathBuf::from) else { return };
        for (index, seed) in (self.seeds)().iter().enumerate() {
            fs::write(corpus.join(format!("seed-{index}")), seed).expect("FUZZ_CORPUS cannot be written to");
        }
    }
}

/// Parts the steps of an input. A mark survives insertions and deletions, where a length would not.
const STEP: &[u8] = b"~~~";

fn steps(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(input);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = bytes.windows(STEP.len()).position(|window| window == STEP);
        rest = end.map(|end| &bytes[end + STEP.len()..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replay(name: &str, target: Target) {
        (target.seeds)().iter().for_each(|seed| (target.run)(seed));
        let findings = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("fuzz/findings").join(name);
        for finding in fs::read_dir(findings).into_iter().flatten() {
            let path = finding.unwrap().path();
            println!("replaying {}", path.display());
            (target.run)(&fs::read(path).unwrap());
        }
    }

    #[test]
    fn sip() {
        replay("sip", SIP);
    }

    #[test]
    fn bodies() {
        replay("bodies", BODIES);
    }

    #[test]
    fn protected_xml() {
        replay("protected_xml", PROTECTED_XML);
    }

    #[test]
    fn short_messages() {
        replay("short_messages", SHORT_MESSAGES);
    }

    #[test]
    fn media() {
        replay("media", MEDIA);
    }

    #[test]
    fn srtp() {
        replay("srtp", PROTECTED);
    }

    #[test]
    fn frames() {
        replay("frames", FRAMES);
    }

    #[test]
    fn tokens() {
        replay("tokens", TOKENS);
    }

    #[test]
    #[cfg(feature = "fleets")]
    fn xcap() {
        replay("xcap", XCAP);
    }

    #[test]
    fn core() {
        replay("core", CORE);
    }
}

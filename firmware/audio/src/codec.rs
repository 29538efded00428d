//! AMR-WB from the system's libraries. They are loaded at run time, so that the gateway runs without them.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use anyhow::{Context, Result, anyhow, ensure};
use libloading::Library;

use crate::Frame;

pub const SAMPLE_RATE: u32 = 16_000;
pub const FRAME_SAMPLES: usize = 320;

#[derive(Clone, Copy)]
pub enum Mode {
    /// 12.65 kbit/s, the fastest that a handset takes if it limits its modes to the usual three.
    Common = 2,
    /// 23.85 kbit/s.
    Fastest = 8,
}

/// A header octet and the 477 bits of the fastest mode.
const LONGEST_FRAME: usize = 61;

type Encode = unsafe extern "C" fn(*mut c_void, mode: c_int, *const i16, *mut u8, dtx: c_int) -> c_int;
type Decode = unsafe extern "C" fn(*mut c_void, *const u8, *mut i16, bad_frame: c_int);

pub struct Codec {
    encoder: Half<Encode>,
    decoder: Half<Decode>,
}

/// The two libraries have the same shape: make a state, step it once a frame, and free it.
struct Half<Step> {
    init: unsafe extern "C" fn() -> *mut c_void,
    step: Step,
    exit: unsafe extern "C" fn(*mut c_void),
    _library: Library,
}

impl<Step: Copy> Half<Step> {
    /// # Safety
    /// `file` must be safe to load, and `names` must be its functions with the types of `init`, `step` and `exit`.
    unsafe fn load(file: &str, package: &str, names: [&str; 3]) -> Result<Self> {
        let [init, step, exit] = names.map(str::as_bytes);
        // SAFETY: the caller vouches for the types, and the pointers are kept beside their library.
        let open = || unsafe {
            let library = Library::new(file)?;
            let (init, step, exit) = (*library.get(init)?, *library.get(step)?, *library.get(exit)?);
            Ok(Self { init, step, exit, _library: library })
        };
        open().map_err(|cause: libloading::Error| anyhow!("AMR-WB needs the package {package}: {cause}"))
    }

    fn with_state<T>(&self, work: impl FnOnce(*mut c_void) -> T) -> Result<T> {
        // SAFETY: it takes no arguments, and only allocates.
        let state = unsafe { (self.init)() };
        ensure!(!state.is_null(), "the AMR-WB codec has no memory");
        let result = work(state);
        // SAFETY: the state is this library's, and is not used again.
        unsafe { (self.exit)(state) };
        Ok(result)
    }
}

impl Codec {
    pub fn load() -> Result<Self> {
        // SAFETY: the types are those of enc_if.h and dec_if.h, which the sonames fix.
        unsafe {
            Ok(Self {
                encoder: Half::load(
                    "libvo-amrwbenc.so.0",
                    "libvo-amrwbenc0",
                    ["E_IF_init", "E_IF_encode", "E_IF_exit"],
                )?,
                decoder: Half::load(
                    "libopencore-amrwb.so.0",
                    "libopencore-amrwb0",
                    ["D_IF_init", "D_IF_decode", "D_IF_exit"],
                )?,
            })
        }
    }

    /// Encodes one talkspurt. Samples that do not fill a last frame are left out.
    pub fn encode(&self, samples: &[i16], mode: Mode) -> Result<Vec<Frame>> {
        self.encoder.with_state(|state| {
            let encode = |speech: &[i16; FRAME_SAMPLES]| {
                let mut bytes = [0; LONGEST_FRAME];
                // SAFETY: the state is live, and each buffer holds a whole frame.
                let length =
                    unsafe { (self.encoder.step)(state, mode as c_int, speech.as_ptr(), bytes.as_mut_ptr(), 0) };
                bytes.get(..length as usize).and_then(Frame::new).context("the AMR-WB encoder made a bad frame")
            };
            samples.as_chunks().0.iter().map(encode).collect()
        })?
    }

    /// Decodes one talkspurt.
    pub fn decode<'a>(&self, frames: impl Iterator<Item = &'a Frame>) -> Result<Vec<i16>> {
        self.decoder.with_state(|state| {
            let decode = |frame: &Frame| {
                let (mut bytes, mut speech) = ([0; LONGEST_FRAME], [0; FRAME_SAMPLES]);
                bytes[..frame.as_bytes().len()].copy_from_slice(frame.as_bytes());
                // SAFETY: the state is live, and each buffer holds a whole frame of any mode.
                unsafe { (self.decoder.step)(state, bytes.as_ptr(), speech.as_mut_ptr(), 0) };
                speech
            };
            frames.flat_map(decode).collect()
        })
    }
}

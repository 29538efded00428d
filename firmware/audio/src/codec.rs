//! AMR-WB from the system's libraries. They are loaded at run time, so that the gateway runs without them.
#![allow(unsafe_code)]

use std::{
    ffi::{c_int, c_void},
    sync::Arc,
};

use anyhow::{Context, Result, anyhow, ensure};
use libloading::Library;

use crate::Frame;

pub const SAMPLE_RATE: u32 = 16_000;
pub const FRAME_SAMPLES: usize = 320;

#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Mode {
    /// 12.65 kbit/s, the fastest that a handset takes if it limits its modes to the usual three.
    Common = 2,
    /// 23.85 kbit/s.
    Fastest = 8,
}

/// A header octet and the 477 bits of the fastest mode.
const LONGEST_FRAME: usize = 61;
/// The header of frame type 14.
const SPEECH_LOST: u8 = 14 << 3 | 0x04;

type Encode = unsafe extern "C" fn(*mut c_void, mode: c_int, *const i16, *mut u8, dtx: c_int) -> c_int;
type Decode = unsafe extern "C" fn(*mut c_void, *const u8, *mut i16, bad_frame: c_int);

#[derive(Clone)]
pub struct Codec {
    encoder: Arc<Half<Encode>>,
    decoder: Arc<Half<Decode>>,
}

/// Encodes one talker's speech, a frame at a time.
pub struct Encoder {
    state: State<Encode>,
    mode: Mode,
}

/// Decodes one talker's speech, a frame at a time.
pub struct Decoder(State<Decode>);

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
}

/// What a library remembers from one frame to the next.
struct State<Step> {
    pointer: *mut c_void,
    half: Arc<Half<Step>>,
}

// SAFETY: a state is plain memory with one owner, and the libraries keep nothing else that changes.
unsafe impl<Step: Send + Sync> Send for State<Step> {}

impl<Step> State<Step> {
    fn new(half: &Arc<Half<Step>>) -> Result<Self> {
        // SAFETY: it takes no arguments, and only allocates.
        let pointer = unsafe { (half.init)() };
        ensure!(!pointer.is_null(), "the AMR-WB codec has no memory");
        Ok(Self { pointer, half: Arc::clone(half) })
    }
}

impl<Step> Drop for State<Step> {
    fn drop(&mut self) {
        // SAFETY: the state is this library's, and is not used again.
        unsafe { (self.half.exit)(self.pointer) }
    }
}

impl Encoder {
    pub fn encode(&mut self, speech: &[i16; FRAME_SAMPLES]) -> Result<Frame> {
        let (State { pointer, half }, mut bytes) = (&self.state, [0; LONGEST_FRAME]);
        // SAFETY: the state is live, and each buffer holds a whole frame.
        let length = unsafe { (half.step)(*pointer, self.mode as c_int, speech.as_ptr(), bytes.as_mut_ptr(), 0) };
        bytes.get(..length as usize).and_then(Frame::new).context("the AMR-WB encoder made a bad frame")
    }
}

impl Decoder {
    /// For those who need no encoder, and so not its library either.
    pub fn load() -> Result<Self> {
        State::new(&load_decoder()?).map(Self)
    }

    pub fn decode(&mut self, frame: &Frame) -> [i16; FRAME_SAMPLES] {
        self.step(frame.as_bytes())
    }

    /// What to play in place of a frame that never came: the last sound, dying away.
    pub fn conceal(&mut self) -> [i16; FRAME_SAMPLES] {
        self.step(&[SPEECH_LOST])
    }

    fn step(&mut self, frame: &[u8]) -> [i16; FRAME_SAMPLES] {
        let (mut bytes, mut speech) = ([0; LONGEST_FRAME], [0; FRAME_SAMPLES]);
        bytes[..frame.len()].copy_from_slice(frame);
        // SAFETY: the state is live, and each buffer holds a whole frame of any mode.
        unsafe { (self.0.half.step)(self.0.pointer, bytes.as_ptr(), speech.as_mut_ptr(), 0) };
        speech
    }
}

fn load_decoder() -> Result<Arc<Half<Decode>>> {
    let names = ["D_IF_init", "D_IF_decode", "D_IF_exit"];
    // SAFETY: the types are those of dec_if.h, which the soname fixes.
    unsafe { Half::load("libopencore-amrwb.so.0", "libopencore-amrwb0", names) }.map(Arc::new)
}

impl Codec {
    pub fn load() -> Result<Self> {
        let names = ["E_IF_init", "E_IF_encode", "E_IF_exit"];
        // SAFETY: the types are those of enc_if.h, which the soname fixes.
        let encoder = unsafe { Half::load("libvo-amrwbenc.so.0", "libvo-amrwbenc0", names) }?;
        Ok(Self { encoder: Arc::new(encoder), decoder: load_decoder()? })
    }

    pub fn encoder(&self, mode: Mode) -> Result<Encoder> {
        Ok(Encoder { state: State::new(&self.encoder)?, mode })
    }

    pub fn decoder(&self) -> Result<Decoder> {
        State::new(&self.decoder).map(Decoder)
    }

    /// Encodes one talkspurt. Samples that do not fill a last frame are left out.
    pub fn encode(&self, samples: &[i16], mode: Mode) -> Result<Vec<Frame>> {
        let mut encoder = self.encoder(mode)?;
        samples.as_chunks().0.iter().map(|speech| encoder.encode(speech)).collect()
    }

    /// Decodes one talkspurt.
    pub fn decode<'a>(&self, frames: impl Iterator<Item = &'a Frame>) -> Result<Vec<i16>> {
        let mut decoder = self.decoder()?;
        Ok(frames.flat_map(|frame| decoder.decode(frame)).collect())
    }
}

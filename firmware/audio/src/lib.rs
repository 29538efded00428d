//! Sound as 16 kHz mono samples and as AMR-WB [`Frame`]s. Forwarding voice needs none of it.

mod codec;
mod frame;
pub mod stored;
pub mod wav;

pub use codec::{Codec, Decoder, Encoder, FRAME_SAMPLES, Mode, SAMPLE_RATE};
pub use frame::Frame;

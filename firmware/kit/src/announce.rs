//! The sound of `talkgate announce`, which the gateway itself plays.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use handset::Frame;
use mcptt::announcement::MAX_FRAMES;

use crate::audio::{self, Mode, stored};

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("sound").required(true))]
pub struct Sound {
    /// A WAV or AMR-WB file to play, or - for standard input
    #[arg(long, value_name = "FILE", group = "sound")]
    play: Option<PathBuf>,
    /// A signal to play, which is always urgent
    #[arg(long, value_enum, group = "sound", ignore_case = true)]
    tone: Option<Tone>,
    /// How many times to play it [default: 1, or 4 for a tone]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    repeat: Option<u16>,
    /// Take the floor even from a user in an emergency
    #[arg(long)]
    urgent: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Tone {
    /// Three short blasts and a pause
    #[value(alias = "evacuation")]
    Evacuate,
}

impl Sound {
    pub fn is_urgent(&self) -> bool {
        self.urgent || self.tone.is_some()
    }

    /// What the record calls it.
    pub fn title(&self) -> String {
        match &self.play {
            None => "the evacuation tone".to_owned(),
            Some(file) if file.as_os_str() == "-" => "standard input".to_owned(),
            Some(file) => file.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        }
    }

    /// 20 ms each.
    pub fn frames(&self) -> Result<Vec<Frame>> {
        let (once, times) = match &self.play {
            Some(file) => (audio::frames_of(file, Mode::Common)?, self.repeat.unwrap_or(1)),
            None => (stored::read(stored::EVACUATION)?, self.repeat.unwrap_or(4)),
        };
        let count = once.len() * usize::from(times);
        ensure!(count <= MAX_FRAMES, "it would last {} s, and an announcement lasts ten minutes at most", count / 50);
        Ok(once.iter().cycle().take(count).cloned().collect())
    }
}

//! The limits that the kernel sets on this process.

use std::{fs::File, io, os::fd::AsRawFd};

use rustix::{
    io::Errno,
    process::{Resource, getrlimit},
};

use crate::faults::Faults;

/// Fewer free descriptors than these do not set up a small call.
const FEW: u64 = 8;

pub(crate) fn check(faults: &Faults) {
    faults.set(("descriptors", ""), descriptors());
    let too_low = getrlimit(Resource::Fsize).current.filter(|&limit| limit < records::FILE_BYTES);
    let text = |limit| {
        let needed = records::FILE_BYTES;
        format!("the gateway's file-size limit is {limit} bytes, and its files grow to {needed} bytes")
    };
    faults.set(("file-size", ""), too_low.map(text));
}

fn descriptors() -> Option<String> {
    const EFFECT: &str = "new calls and connections may fail";
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    // The kernel gives the lowest number that is free.
    let is_short = match File::open("/dev/null") {
        Ok(file) => u64::from(file.as_raw_fd().unsigned_abs()) + FEW > limit,
        Err(error) if Errno::from_io_error(&error) == Some(Errno::NFILE) => {
            return Some(format!("this machine has run out of file descriptors (fs.file-max); {EFFECT}"));
        }
        Err(error) => Errno::from_io_error(&error) == Some(Errno::MFILE),
    };
    is_short.then(|| format!("the gateway is out of file descriptors, at its limit of {limit} open files; {EFFECT}"))
}

/// The error in words, with the limit that caused it.
pub(crate) fn explain(error: &io::Error) -> String {
    let limit = (Errno::from_io_error(error) == Some(Errno::FBIG)).then(file_size_note);
    format!("{error}{}", limit.unwrap_or_default())
}

/// Words to put after an error, or none if files may be of any size.
pub(crate) fn file_size_note() -> String {
    let limit = getrlimit(Resource::Fsize).current;
    limit.map(|limit| format!("; the gateway's file-size limit is {limit} bytes")).unwrap_or_default()
}

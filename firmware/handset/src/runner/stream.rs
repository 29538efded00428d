//! A connection that does not block, and what waits to be written to it.

use std::io::{self, ErrorKind, Read, Write};

/// A connection that leaves more than this unsent counts as lost.
const MAX_UNSENT: usize = 1 << 20;

pub(super) trait Connection: Read + Write + Send {}

impl<T: Read + Write + Send> Connection for T {}

pub(super) struct Stream {
    connection: Box<dyn Connection>,
    pub(super) unsent: Vec<u8>,
}

impl Stream {
    pub(super) fn new(connection: impl Connection + 'static) -> Self {
        Self { connection: Box::new(connection), unsent: Vec::new() }
    }

    /// `None` when nothing more has arrived. Its end is an error.
    pub(super) fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        match self.connection.read(buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            read => Ok(Some(&buffer[..read?])),
        }
    }

    /// Writes as much as the connection takes.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        match self.write_all() {
            Err(error) if error.kind() == ErrorKind::WouldBlock && self.unsent.len() <= MAX_UNSENT => Ok(()),
            written => written,
        }
    }

    fn write_all(&mut self) -> io::Result<()> {
        while !self.unsent.is_empty() {
            match self.connection.write(&self.unsent)? {
                0 => return Err(ErrorKind::WriteZero.into()),
                length => drop(self.unsent.drain(..length)),
            }
        }
        self.connection.flush()
    }
}

//! Entries in journald's native protocol, with a field for each value.

use std::{
    fmt::{self, Write},
    os::unix::net::UnixDatagram,
};

use control::terminal::printable;
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    registry::LookupSpan,
};

/// The start of the names of fields that only the journal gets.
pub(super) const JOURNAL_ONLY: &str = "about.";

/// The journal's socket, if standard error leads to the journal.
pub(super) fn connect() -> Option<UnixDatagram> {
    let stderr = rustix::fs::fstat(std::io::stderr()).ok()?;
    (std::env::var("JOURNAL_STREAM").ok()? == format!("{}:{}", stderr.st_dev, stderr.st_ino)).then_some(())?;
    let socket = UnixDatagram::unbound().ok()?;
    socket.connect("/run/systemd/journal/socket").ok().map(|()| socket)
}

pub(super) struct Entries;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Entries {
    fn format_event(&self, _: &FmtContext<'_, S, N>, mut writer: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut fields = Fields(format!("PRIORITY={priority}\nSYSLOG_IDENTIFIER=talkgate\n"));
        event.record(&mut fields);
        writer.write_str(&fields.0)
    }
}

struct Fields(String);

impl tracing::field::Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        let prefix = if field.name() == "message" { "" } else { "TALKGATE_" };
        let name = field.name().trim_start_matches(JOURNAL_ONLY).to_ascii_uppercase();
        // A string takes whatever is written. A line break in the value would forge a field.
        let _ = writeln!(self.0, "{prefix}{name}={}", printable(value));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

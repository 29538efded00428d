use std::fmt;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The end of the year 9999, after which RFC 3339 has no form.
const LATEST: u64 = 253_402_300_799_999;

/// A time by the gateway's clock, to the millisecond. As text it is RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    pub(crate) fn now() -> Self {
        SystemTime::now().into()
    }

    /// Since 1970.
    pub fn millis(self) -> u64 {
        self.0
    }

    pub(crate) fn plus(self, millis: i64) -> Self {
        Self(self.0.saturating_add_signed(millis).min(LATEST))
    }

    /// In milliseconds.
    pub(crate) fn since(self, other: Self) -> i64 {
        self.0 as i64 - other.0 as i64
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis().min(LATEST.into()) as u64)
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        Self::UNIX_EPOCH + Duration::from_millis(time.0)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis((*self).into()).fmt(formatter)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        humantime::parse_rfc3339(&String::deserialize(deserializer)?).map(Self::from).map_err(de::Error::custom)
    }
}

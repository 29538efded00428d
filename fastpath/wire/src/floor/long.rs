//! The fields of variable length, which share one pool so that a message stays small.

use core::{fmt, iter, str};

use heapless::Vec;

use super::{Location, id};

pub(super) const POOL_LEN: usize = 640;

/// A field's value, which its one length octet bounds.
type Value = Vec<u8, 255>;

/// A field that holds one string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Text {
    /// 8.2.3.4. Sent only with a reject cause.
    RejectPhrase = id::REJECT_CAUSE,
    /// 8.2.3.6.
    GrantedParty = id::GRANTED_PARTY,
    /// 8.2.3.8. Also the Requested Party's Identity of 8.2.15.
    UserId = id::USER_ID,
    /// 8.2.3.11.
    QueuedUserId = id::QUEUED_USER_ID,
    /// 8.2.3.19.
    FunctionalAlias = id::ALIAS,
}

/// A field that holds a list of strings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum List {
    /// 8.2.3.17.
    GrantedUsers = id::GRANTED_USERS,
    /// 8.2.3.20.
    FunctionalAliases = id::ALIASES,
    /// 8.2.3.24.
    QueuedUsers = id::QUEUED_USERS,
}

/// The path of a message through non-controlling functions (8.2.3.13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrackInfo<'a> {
    pub queueing: bool,
    pub participant_type: &'a str,
    pub references: &'a [[u8; 4]],
}

/// A value exceeds its field's 255 octets, or the room left in the message. The message is unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLong;

impl fmt::Display for TooLong {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the value is too long for its message")
    }
}

impl core::error::Error for TooLong {}

/// The variable-length fields of one message: 640 octets in all, counting two for each field.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct LongFields {
    /// ID, length and value of each field, sorted by ID so that equal fields compare equal.
    pool: Vec<u8, POOL_LEN, u16>,
}

impl LongFields {
    pub const fn new() -> Self {
        Self { pool: Vec::new() }
    }

    pub fn text(&self, field: Text) -> Option<&str> {
        str::from_utf8(self.value(field as u8)?).ok()
    }

    pub fn set_text(&mut self, field: Text, text: &str) -> Result<(), TooLong> {
        let shared_with_cause = if field == Text::RejectPhrase { 2 } else { 0 };
        if text.len() + shared_with_cause > usize::from(u8::MAX) {
            return Err(TooLong);
        }
        self.set(field as u8, text.as_bytes())
    }

    pub fn list(&self, field: List) -> Option<impl Iterator<Item = &str> + Clone> {
        Some(strings(self.value(field as u8)?.get(1..)?))
    }

    pub fn set_list<'a>(&mut self, field: List, items: impl IntoIterator<Item = &'a str>) -> Result<(), TooLong> {
        self.set_counted(field as u8, &[], items, |value, item| {
            append(value, &[u8::try_from(item.len()).map_err(|_| TooLong)?])?;
            append(value, item.as_bytes())
        })
    }

    /// 8.2.3.18.
    pub fn ssrcs(&self) -> Option<impl Iterator<Item = u32>> {
        Some(self.value(id::SSRCS)?.get(2..)?.as_chunks().0.iter().copied().map(u32::from_be_bytes))
    }

    pub fn set_ssrcs(&mut self, ssrcs: impl IntoIterator<Item = u32>) -> Result<(), TooLong> {
        self.set_counted(id::SSRCS, &[0], ssrcs, |value, ssrc| append(value, &ssrc.to_be_bytes()))
    }

    /// 8.2.3.22.
    pub fn locations(&self) -> Option<impl Iterator<Item = Location>> {
        Some(locations(self.value(id::LOCATIONS)?.get(1..)?))
    }

    pub fn set_locations(&mut self, locations: impl IntoIterator<Item = Location>) -> Result<(), TooLong> {
        self.set_counted(id::LOCATIONS, &[], locations, |value, location| append(value, location.as_bytes()))
    }

    pub fn track_info(&self) -> Option<TrackInfo<'_>> {
        track_info(self.value(id::TRACK_INFO)?)
    }

    pub fn set_track_info(&mut self, track: TrackInfo<'_>) -> Result<(), TooLong> {
        let name = track.participant_type.as_bytes();
        let mut value = Value::new();
        append(&mut value, &[track.queueing.into(), u8::try_from(name.len()).map_err(|_| TooLong)?])?;
        append(&mut value, name)?;
        append(&mut value, &[0; 3][..name.len().next_multiple_of(4) - name.len()])?;
        append(&mut value, track.references.as_flattened())?;
        self.set(id::TRACK_INFO, &value)
    }

    pub fn remove_track_info(&mut self) {
        let start: usize =
            self.fields().take_while(|field| field.0 < id::TRACK_INFO).map(|field| 2 + field.1.len()).sum();
        if let Some(len) = self.value(id::TRACK_INFO).map(<[u8]>::len) {
            self.pool.drain(start..start + 2 + len);
        }
    }

    /// The value as it goes on the wire.
    pub(super) fn value(&self, id: u8) -> Option<&[u8]> {
        self.fields().find_map(|(found, value)| (found == id).then_some(value))
    }

    fn fields(&self) -> impl Iterator<Item = (u8, &[u8])> {
        let mut rest = self.pool.as_slice();
        iter::from_fn(move || {
            let (&id, after_id) = rest.split_first()?;
            let value;
            (value, rest) = split_counted(after_id)?;
            Some((id, value))
        })
    }

    /// Sets a field that is a count, `spare` octets and the items.
    fn set_counted<T>(
        &mut self,
        id: u8,
        spare: &[u8],
        items: impl IntoIterator<Item = T>,
        write: impl Fn(&mut Value, T) -> Result<(), TooLong>,
    ) -> Result<(), TooLong> {
        let mut value = Value::from_array([0]);
        append(&mut value, spare)?;
        for item in items {
            write(&mut value, item)?;
            value[0] += 1;
        }
        self.set(id, &value)
    }

    fn set(&mut self, id: u8, value: &[u8]) -> Result<(), TooLong> {
        let before = self.fields().filter(|field| field.0 < id);
        let after = self.fields().filter(|field| field.0 > id);
        let mut pool = Vec::new();
        for (id, value) in before.chain([(id, value)]).chain(after) {
            pool.extend_from_slice(&[id, u8::try_from(value.len()).map_err(|_| TooLong)?]).map_err(|_| TooLong)?;
            pool.extend_from_slice(value).map_err(|_| TooLong)?;
        }
        self.pool = pool;
        Ok(())
    }
}

impl fmt::Debug for LongFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for (id, value) in self.fields() {
            map.entry(&id, &format_args!("\"{}\"", value.escape_ascii()));
        }
        map.finish()
    }
}

fn append(value: &mut Value, bytes: &[u8]) -> Result<(), TooLong> {
    value.extend_from_slice(bytes).map_err(|_| TooLong)
}

/// Splits off an item that starts with its length.
fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&len, rest) = bytes.split_first()?;
    rest.split_at_checked(len.into())
}

/// The length-prefixed strings of `rest`, up to the first that is malformed.
pub(super) fn strings(mut rest: &[u8]) -> impl Iterator<Item = &str> + Clone {
    iter::from_fn(move || {
        let (item, after) = split_counted(rest)?;
        let item = str::from_utf8(item).ok()?;
        rest = after;
        Some(item)
    })
}

/// The locations of `rest`, up to the first that is malformed.
pub(super) fn locations(mut rest: &[u8]) -> impl Iterator<Item = Location> + Clone {
    iter::from_fn(move || {
        let location = Location::read(rest)?;
        rest = rest.get(location.as_bytes().len()..)?;
        Some(location)
    })
}

pub(super) fn track_info(value: &[u8]) -> Option<TrackInfo<'_>> {
    let (&[queueing, name_len], rest) = value.split_first_chunk()?;
    let (name, references) = rest.split_at_checked(usize::from(name_len).next_multiple_of(4))?;
    let participant_type = str::from_utf8(name.get(..name_len.into())?).ok()?;
    let (references, _) = references.as_chunks();
    Some(TrackInfo { queueing: queueing == 1, participant_type, references })
}

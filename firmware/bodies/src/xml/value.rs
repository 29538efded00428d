use std::{
    borrow::Cow,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

/// A simple type of XML Schema, as the text of an element or attribute.
pub(crate) trait Value: Sized {
    /// Completes "which is not ...".
    const EXPECTED: &'static str;

    fn read(text: &str) -> Option<Self>;

    fn text(&self) -> Cow<'_, str>;
}

impl Value for String {
    const EXPECTED: &'static str = "text";

    fn read(text: &str) -> Option<Self> {
        Some(text.to_owned())
    }

    fn text(&self) -> Cow<'_, str> {
        self.into()
    }
}

impl Value for bool {
    const EXPECTED: &'static str = "true or false";

    fn read(text: &str) -> Option<Self> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        }
    }

    fn text(&self) -> Cow<'_, str> {
        if *self { "true" } else { "false" }.into()
    }
}

macro_rules! numbers {
    ($($number:ty: $expected:literal),*) => {$(
        impl Value for $number {
            const EXPECTED: &'static str = $expected;

            fn read(text: &str) -> Option<Self> {
                text.parse().ok()
            }

            fn text(&self) -> Cow<'_, str> {
                self.to_string().into()
            }
        }
    )*};
}

numbers! {
    u8: "a whole number from 0 to 255",
    i16: "a whole number from -32768 to 32767",
    u16: "a whole number from 0 to 65535",
    u32: "a whole number from 0 to 4294967295"
}

/// `xs:dateTime`, to the second when written. A time with no zone is taken as UTC.
impl Value for SystemTime {
    const EXPECTED: &'static str = "a time such as 2030-01-31T12:00:00Z";

    fn read(text: &str) -> Option<Self> {
        let zone = text.len().checked_sub("+00:00".len()).and_then(|at| text.split_at_checked(at));
        let Some((local, zone)) = zone.filter(|(_, zone)| zone.starts_with(['+', '-'])) else {
            return humantime::parse_rfc3339_weak(text).ok();
        };
        let (hours, minutes) = zone[1..].split_once(':')?;
        let offset = Duration::from_secs(60 * (60 * u64::from(u8::read(hours)?) + u64::from(u8::read(minutes)?)));
        let local = humantime::parse_rfc3339_weak(local).ok()?;
        if zone.starts_with('+') { local.checked_sub(offset) } else { local.checked_add(offset) }
    }

    fn text(&self) -> Cow<'_, str> {
        // humantime panics outside the years 1970 to 9999.
        let end_of_9999 = UNIX_EPOCH + Duration::from_secs(253_402_300_799);
        humantime::format_rfc3339_seconds((*self).clamp(UNIX_EPOCH, end_of_9999)).to_string().into()
    }
}

/// `xs:duration`. Years and months have no fixed length, so only zero of them is accepted.
impl Value for Duration {
    const EXPECTED: &'static str = "a duration in days or less, such as PT30S";

    fn read(text: &str) -> Option<Self> {
        let text = text.strip_prefix('P').filter(|rest| !rest.is_empty() && !rest.ends_with('T'))?;
        let (date, time) = text.split_once('T').unwrap_or((text, ""));
        let date = seconds(date, [('Y', None), ('M', None), ('D', Some(86_400.0))])?;
        let time = seconds(time, [('H', Some(3600.0)), ('M', Some(60.0)), ('S', Some(1.0))])?;
        Duration::try_from_secs_f64(date + time).ok()
    }

    fn text(&self) -> Cow<'_, str> {
        format!("PT{}S", self.as_secs_f64()).into()
    }
}

fn seconds(mut text: &str, units: [(char, Option<f64>); 3]) -> Option<f64> {
    let mut total = 0.0;
    for (letter, length) in units {
        let Some((number, rest)) = text.split_once(letter) else { continue };
        let count: f64 = number.parse().ok().filter(|_| number.chars().all(|c| c.is_ascii_digit() || c == '.'))?;
        total += if count == 0.0 { 0.0 } else { count * length? };
        text = rest;
    }
    text.is_empty().then_some(total)
}

/// Declares an enum whose variants are fixed words. The first spelling is written; all are read, in any case.
macro_rules! keywords {
    ($(#[$meta:meta])* $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $word:literal $(| $alias:literal)*,)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)+
        }

        impl $name {
            /// The spelling on the wire.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }

            pub fn from_word(word: &str) -> Option<Self> {
                $crate::xml::Value::read(word)
            }
        }

        impl $crate::xml::Value for $name {
            const EXPECTED: &'static str = concat!("one of:", $(" ", $word),+);

            fn read(text: &str) -> Option<Self> {
                $(if [$word $(, $alias)*].iter().any(|word| word.eq_ignore_ascii_case(text)) {
                    return Some(Self::$variant);
                })+
                None
            }

            fn text(&self) -> std::borrow::Cow<'_, str> {
                self.as_str().into()
            }
        }
    };
}

pub(crate) use keywords;

//! Reads times as people write them. What could mean two things is refused, with the way to say which.

use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::{
    Timestamp, ToSpan,
    civil::{Date, DateTime, Time},
    fmt::strtime,
    tz::{AmbiguousOffset, Offset, TimeZone},
};
use regex_lite::Regex;

const EXAMPLES: &str = "write it like 14:30, 2pm, \"yesterday 18:00\", \"20 min ago\" or \"2026-12-21 06:00\"";

/// A time of day, and the zone that may follow it.
const CLOCK: &str = r"(?x) (?:^|\s)
    (?: (?<hour>\d\d?) (?: [:.](?<minute>\d\d) (?: :(?<second>\d\d) (?:\.(?<fraction>\d{1,9}))? )? )? \s?(?<half>[ap])\.?m\.?
      | (?<hour24>\d\d?) [:.h](?<minute24>\d\d) (?: :(?<second24>\d\d) (?:\.(?<fraction24>\d{1,9}))? )?
      | (?<word>noon|midday|midnight) )
    (?: \s?(?<offset>z | (?:utc|gmt)?[+-]\d\d?(?::?\d\d)?) )?
    (?:\s|$)";

/// The 24-hour clock with the word "hours", and the zone or day that may follow it.
const SPOKEN: &str = r"(?xi) (?<before>^|\s)
    (?: (?<hour>[01]\d|2[0-4]) :?(?<minute>[0-5]\d) \s?(?:hours|hrs?\.?) | (?<early>0\d)(?<minute_early>[0-5]\d) \s?h )
    (?<after> $ | \s[^a] | \sa[^g] )";

pub(crate) struct Reader {
    pub(crate) zone: TimeZone,
    pub(crate) now: Timestamp,
    /// Without this, a date with a time to the second is in UTC, as the record has it.
    pub(crate) is_all_local: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// So long ago.
    Relative,
    /// It gave its own zone.
    Zoned,
    Local,
    /// It is in the record's own form, and gave no zone.
    AssumedUtc,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub(crate) at: Timestamp,
    pub(crate) reading: Reading,
}

#[derive(Clone, Copy)]
pub(crate) enum End {
    Since,
    /// With the start of the period, if it has one.
    Until(Option<Moment>),
}

impl Reader {
    pub(crate) fn read(&self, text: &str, end: End) -> Result<Moment> {
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        // "1430 hours" is a time of day. Only "ago", or a bare h with no leading zero, makes it a length of time.
        let text = Regex::new(SPOKEN)?.replace(&text, "$before$hour$early:$minute$minute_early$after").into_owned();
        if let Some(at) = self.ago(&text) {
            return Ok(Moment { at, reading: Reading::Relative });
        }
        if let Some(at) = humantime::parse_rfc3339_weak(&text).ok().filter(|_| is_unzoned(&text) && !self.is_all_local)
        {
            return Ok(Moment { at: at.try_into().unwrap_or(Timestamp::MAX), reading: Reading::AssumedUtc });
        }
        let (text, zone) = named_zone(&plain(&text)?);
        let (clock, offset, rest) = take_clock(&text)?;
        let (rest, abbreviation) = self.take_abbreviation(rest);
        let zone = offset.map(TimeZone::fixed).or(zone);
        let reading = if zone.is_some() { Reading::Zoned } else { Reading::Local };
        let zone = zone.unwrap_or_else(|| self.zone.clone());
        let now = zone.to_datetime(self.now);
        let date = match (rest.as_str(), clock) {
            ("", None) => bail!("it is not a time; {EXAMPLES}"),
            ("", Some(clock)) => day_of(clock, now, end, &zone)?,
            (rest, _) => date(rest, now.date())?,
        };
        let at = match (clock, end) {
            (Some(Clock::At(time)), _) => instant(date.to_datetime(time), &zone, abbreviation.as_deref())?,
            (None, End::Since) => zone.to_timestamp(date.into())?,
            (Some(Clock::EndOfDay), _) => zone.to_timestamp(date.tomorrow()?.into())?,
            (None, End::Until(_)) => zone.to_timestamp(date.tomorrow()?.into())?.checked_sub(1.millisecond())?,
        };
        Ok(Moment { at, reading })
    }

    fn ago(&self, text: &str) -> Option<Timestamp> {
        let lower = text.to_lowercase().replace("half an hour", "30m");
        let words = lower.split(' ').filter(|word| !["ago", "and"].contains(word));
        let words: Vec<_> = words.map(|word| if ["a", "an"].contains(&word) { "1" } else { word }).collect();
        // A capital M is a month, so the text as it was typed comes first.
        let forms = [text.trim_end_matches(" ago").to_owned(), words.join(" ").replace("now", "0s")];
        let ago = forms.iter().find_map(|form| humantime::parse_duration(form).ok())?;
        Some(self.now.checked_sub(ago).unwrap_or(Timestamp::UNIX_EPOCH))
    }

    /// Such as PST. Only those of the zone in use are known, since the same letters stand for several.
    fn take_abbreviation(&self, text: String) -> (String, Option<String>) {
        let seasons = [0, 2200, 4400, 6600].map(|hours| self.now.checked_sub(hours.hours()).unwrap_or(self.now));
        let known = seasons.map(|at| self.zone.to_offset_info(at).abbreviation().to_lowercase());
        let (found, rest): (Vec<_>, Vec<_>) = text.split(' ').partition(|&word| known.iter().any(|it| it == word));
        (rest.join(" "), found.first().map(|word| word.to_uppercase()))
    }
}

/// In the form that the records have, which sorts as text.
pub(crate) fn stamp(at: Timestamp) -> String {
    format!("{:.3}", at.max(Timestamp::UNIX_EPOCH))
}

/// RFC 3339, with the zone's offset.
pub(crate) fn in_zone(at: Timestamp, zone: &TimeZone) -> String {
    format!("{:.3}", at.display_with_offset(zone.to_offset(at)))
}

fn is_unzoned(text: &str) -> bool {
    !text.ends_with('Z') && !text.get(10..).is_some_and(|clock| clock.contains(['+', '-']))
}

/// In lower case, without the words and marks that only join the parts.
fn plain(text: &str) -> Result<String> {
    let mut text = text.to_lowercase().replace(',', " ").replace('\u{2212}', "-");
    for (pattern, replacement) in [
        (r"(\d)t(\d)", "$1 $2"),
        (r"(\d)(?:st|nd|rd|th)\b", "$1"),
        (r"\b(?:at|on|of|the|last|this|local)\b", ""),
        (r"\bsept\b", "sep"),
        // As `date` prints it.
        (r"\b(utc|gmt) (\d{4})$", "$2 $1"),
        (r"\s+", " "),
        // The 24-hour clock as it is spoken on the radio. Elsewhere, and from 2000 to 2059, four digits may be a year.
        (r"^ ?((?:0\d|1\d|2[1-4]))([0-5]\d)(z?)$", "$1:$2$3"),
        (r"(day|\d{4}-\d\d-\d\d) ([0-2]\d)([0-5]\d)(z?)$", "$1 $2:$3$4"),
    ] {
        text = Regex::new(pattern)?.replace_all(&text, replacement).into_owned();
    }
    Ok(text.trim().to_owned())
}

/// Takes off a last word such as UTC or Europe/Paris.
fn named_zone(text: &str) -> (String, Option<TimeZone>) {
    let (rest, last) = text.rsplit_once(' ').unwrap_or_default();
    let is_name = ["utc", "gmt"].contains(&last) || (last.contains('/') && last.starts_with(char::is_alphabetic));
    match is_name.then(|| TimeZone::get(last).ok()).flatten() {
        Some(zone) => (rest.to_owned(), Some(zone)),
        None => (text.to_owned(), None),
    }
}

#[derive(Clone, Copy)]
enum Clock {
    At(Time),
    /// 24:00.
    EndOfDay,
}

/// Also gives the offset that follows the time, and the rest of the text.
fn take_clock(text: &str) -> Result<(Option<Clock>, Option<Offset>, String)> {
    let Some(found) = Regex::new(CLOCK)?.captures(text) else { return Ok((None, None, text.to_owned())) };
    let part = |name: &str| found.name(name).or_else(|| found.name(&format!("{name}24"))).map(|it| it.as_str());
    let number = |name| part(name).and_then(|digits| digits.parse::<i8>().ok()).unwrap_or(0);
    let nanoseconds = format!("{:0<9}", part("fraction").unwrap_or_default()).parse()?;
    let hour = match (part("word"), part("half"), number("hour")) {
        (Some(word), ..) => 12 * i8::from(word != "midnight"),
        (_, Some(half), hour @ 1..=12) => hour % 12 + 12 * i8::from(half == "p"),
        (_, Some(_), _) => bail!("with am or pm, the hour is from 1 to 12"),
        (_, None, hour) => hour,
    };
    let clock = match (hour, number("minute"), number("second"), nanoseconds) {
        (24, 0, 0, 0) => Clock::EndOfDay,
        (hour, minute, second, rest) => {
            Clock::At(Time::new(hour, minute, second, rest).ok().context("there is no such time of day")?)
        }
    };
    let whole = found.get(0).map_or(0..0, |it| it.range());
    let rest = format!("{} {}", &text[..whole.start], &text[whole.end..]);
    Ok((Some(clock), part("offset").map(offset).transpose()?, rest.trim().to_owned()))
}

fn offset(text: &str) -> Result<Offset> {
    let digits: String = text.chars().filter(char::is_ascii_digit).collect();
    let (hours, minutes) = if digits.len() > 2 { digits.split_at(digits.len() - 2) } else { (digits.as_str(), "") };
    let [hours, minutes] = [hours, minutes].map(|digits| digits.parse::<i32>().unwrap_or(0));
    ensure!(hours <= 14 && minutes < 60, "{text} is not an offset from UTC, such as -08:00");
    Ok(Offset::from_seconds((hours * 60 + minutes) * if text.contains('-') { -60 } else { 60 })?)
}

/// A time of day alone starts a period when it last came, and ends one when it first comes after the start.
fn day_of(clock: Clock, now: DateTime, end: End, zone: &TimeZone) -> Result<Date> {
    let time = if let Clock::At(time) = clock { time } else { Time::MAX };
    Ok(match end {
        End::Since if time > now.time() => now.date().yesterday()?,
        End::Until(Some(since)) if since.reading != Reading::Relative => {
            let since = zone.to_datetime(since.at);
            if time > since.time() { since.date() } else { since.date().tomorrow()? }.min(now.date())
        }
        _ => now.date(),
    })
}

fn date(text: &str, today: Date) -> Result<Date> {
    let parse = |format: &str, text: &str| strtime::parse(format, text).ok();
    let words: Vec<_> = text.split([' ', '-', '/', '.']).filter(|word| !word.is_empty()).collect();
    let weekday = |word: &str| parse("%A", word).or_else(|| parse("%a", word))?.weekday();
    let month = |word: &str| parse("%B", word).or_else(|| parse("%b", word))?.month();
    let words = match words[..] {
        ["today"] => return Ok(today),
        ["tomorrow"] => return Ok(today.tomorrow()?),
        ["yesterday"] => return Ok(today.yesterday()?),
        [first, ref rest @ ..] => match weekday(first) {
            Some(day) if rest.is_empty() => return Ok(today.tomorrow()?.nth_weekday(-1, day)?),
            Some(_) => rest,
            None => &words[..],
        },
        [] => &[],
    };
    let unknown = || anyhow!("it is not a time; {EXAMPLES}");
    let number = |word: &str| word.parse::<i8>().map_err(|_| unknown());
    let year = |word: &str| word.parse::<i16>().ok().filter(|_| word.len() == 4);
    let (year, month, day) = match *words {
        [first, middle, day] if year(first).is_some() => {
            (year(first), month(middle).map_or_else(|| number(middle), Ok)?, number(day)?)
        }
        [_, _, last] if year(last).is_none() => bail!("it is not a date with a year of four digits; {EXAMPLES}"),
        [first, second] | [first, second, _] => {
            let year = words.get(2).and_then(|word| year(word));
            match (month(first), month(second)) {
                (Some(month), _) => (year, month, number(second)?),
                (_, Some(month)) => (year, month, number(first)?),
                _ => match (number(first)?, number(second)?) {
                    (day @ 13.., month) | (month, day @ 13..) => (year, month, day),
                    (first, second) if first == second => (year, first, second),
                    (first, second) => {
                        let year = year.unwrap_or(today.year());
                        bail!(
                            "either the day or the month may come first; write {year}-{first:02}-{second:02} or \
                             {year}-{second:02}-{first:02}, with the month before the day"
                        );
                    }
                },
            }
        }
        _ => return Err(unknown()),
    };
    let year = year.unwrap_or(today.year() - i16::from((month, day) > (today.month(), today.day())));
    Date::new(year, month, day).ok().context("there is no such date")
}

fn instant(time: DateTime, zone: &TimeZone, abbreviation: Option<&str>) -> Result<Timestamp> {
    let written = |offset: Offset| {
        let at = offset.to_timestamp(time).unwrap_or_default().to_zoned_datetime(TimeZone::fixed(offset));
        at.strftime("\"%Y-%m-%d %H:%M%:z\"").to_string()
    };
    let mut offsets = match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => vec![offset],
        AmbiguousOffset::Fold { before, after } => vec![before, after],
        AmbiguousOffset::Gap { before, after } => {
            bail!("the clocks went forward over that time; write {} or {}", written(before), written(after));
        }
    };
    if let Some(wanted) = abbreviation {
        offsets.retain(|it| it.to_timestamp(time).is_ok_and(|at| zone.to_offset_info(at).abbreviation() == wanted));
    }
    match offsets[..] {
        [offset] => Ok(offset.to_timestamp(time)?),
        [first, second] => bail!(
            "the clocks went back, so that time came twice; write {} for the first or {} for the second",
            written(first),
            written(second)
        ),
        _ => bail!("the clocks were not on {} at that time; leave it out", abbreviation.unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On Friday the 8th of January 2027, at 16:00 in California.
    fn reader() -> Reader {
        let zone = TimeZone::get("America/Los_Angeles").unwrap();
        Reader { zone, now: "2027-01-09T00:00:00Z".parse().unwrap(), is_all_local: false }
    }

    fn read(reader: &Reader, text: &str, end: End) -> String {
        reader.read(text, end).map_or_else(|error| error.to_string(), |moment| moment.at.to_string())
    }

    #[test]
    fn each_way_of_writing_a_time_gives_that_time() {
        let cases: &[(&str, &[&str])] = &[
            ("2027-01-08T22:30:00", &["14:30", "2:30pm", "2:30 P.M.", "1430", "14.30", "today at 14:30", "14:30 PST"]),
            ("2027-01-08T22:30:00", &["90m", "1h 30min", "1 hour and 30 minutes ago", "22:30Z", "22:30 UTC"]),
            ("2027-01-08T22:00:00", &["2pm", "2 PM", "Friday 2pm", "2pm today", "2 Hours Ago", "8 Jan 2pm"]),
            ("2027-01-08T22:30:00", &["1430 hrs", "1430HRS", "14:30 hours", "1430 hours today", "2230 hours UTC"]),
            ("2027-01-08T14:00:00", &["0600 hours", "0600h", "8 Jan 0600 hrs.", "Fri Jan  8 14:00:00 UTC 2027"]),
            ("2026-11-20T00:00:00", &["1200h", "1200 hours ago"]),
            ("2027-01-08T23:40:00", &["20 min ago", "20min"]),
            ("2027-01-08T23:00:00", &["an hour ago", "60 mins ago", "3\u{202f}PM"]),
            ("2027-01-08T23:30:00", &["half an hour ago"]),
            ("2027-01-09T08:00:00", &["tomorrow"]),
            ("2027-01-09T00:00:00", &["now", "0"]),
            ("2027-01-08T02:00:00", &["yesterday 18:00", "6pm yesterday", "18:00", "Thu 18:00", "yesterday 1800"]),
            ("2027-01-08T08:00:00", &["today", "midnight", "12am", "2027-01-08", "yesterday 24:00"]),
            ("2027-01-08T20:00:00", &["noon", "12pm"]),
            ("2026-12-21T08:00:00", &["21 Dec", "December 21st, 2026", "12/21/2026", "21.12.2026", "2026/12/21"]),
            ("2026-12-21T08:00:00", &["Mon 21-Dec-2026", "12/21", "2026-12-21"]),
            ("2026-12-21T06:00:00", &["2026-12-21 06:00:00", "2026-12-21T06:00:00", "2026-12-21T06:00:00.000Z"]),
            ("2026-12-21T14:00:00", &["2026-12-21 06:00", "2026-12-21T06:00:00-08:00", "2026-12-21 19:30 +0530"]),
            ("2026-12-21T14:00:00", &["2026-12-21 15:00 Europe/Paris", "2026-12-21 15:00:00+01", "21 Dec 15:00 UTC+1"]),
            ("2026-12-21T14:00:00", &["Mon, 21 Dec 2026 14:00:00 GMT", "Mon Dec 21 06:00:00 PST 2026"]),
            ("2026-11-01T08:30:00", &["2026-11-01 01:30-07:00", "2026-11-01 01:30 PDT"]),
        ];
        for (wanted, forms) in cases {
            forms.iter().for_each(|it| assert_eq!(read(&reader(), it, End::Since), format!("{wanted}Z"), "{it}"));
        }
        let local = Reader { is_all_local: true, ..reader() };
        assert_eq!(read(&local, "2026-12-21 06:00:00", End::Since), "2026-12-21T14:00:00Z");
    }

    #[test]
    fn an_end_takes_in_its_whole_day_and_follows_its_start() {
        let until = |since: Option<&str>, text| {
            read(&reader(), text, End::Until(since.map(|it| reader().read(it, End::Since).unwrap())))
        };
        assert_eq!(until(None, "yesterday"), "2027-01-08T07:59:59.999Z");
        assert_eq!(until(None, "18:00"), "2027-01-09T02:00:00Z");
        assert_eq!(until(Some("21 Dec 18:00"), "20:00"), "2026-12-22T04:00:00Z");
        assert_eq!(until(Some("22:00"), "02:00"), "2027-01-08T10:00:00Z");
        assert_eq!(until(Some("3d"), "14:00"), "2027-01-08T22:00:00Z");
    }

    #[test]
    fn nothing_is_guessed() {
        for (text, words) in [
            ("01/02/2027", "write 2027-01-02 or 2027-02-01"),
            ("1.2.2027 14:00", "write 2027-01-02 or 2027-02-01"),
            ("2026-11-01 01:30", "\"2026-11-01 01:30-07:00\" for the first or \"2026-11-01 01:30-08:00\""),
            ("2026-03-08 02:30", "the clocks went forward"),
            ("12/11/26", "a year of four digits"),
            ("2026-02-30", "no such date"),
            ("25:00", "no such time of day"),
            ("14pm", "from 1 to 12"),
            ("14:30 PDT", "were not on PDT"),
            ("14:30 EST", "it is not a time"),
            ("2026", "it is not a time"),
            ("", "it is not a time"),
        ] {
            let said = read(&reader(), text, End::Since);
            assert!(said.contains(words), "{text}: {said}");
        }
    }
}

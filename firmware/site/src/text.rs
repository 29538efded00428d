//! Names as people write them: how they are kept, compared, and made into IDs.

use control::terminal::printable;
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

/// The most characters of a display name, or of a label's key.
pub(crate) const LONGEST_NAME: usize = 100;
pub(crate) const LONGEST_LABEL: usize = 200;
pub const MAX_LABELS: usize = 32;

/// Whether a terminal, an XML document and a SIP header can all hold it as text.
pub(crate) fn is_showable(text: &str) -> bool {
    printable(text) == text && !text.contains(['\u{fffe}', '\u{ffff}'])
}

/// One line with single spaces and composed accents, without the invisible marks that come with pasted text.
pub fn tidy(text: &str) -> String {
    let is_mark = |c: &char| {
        matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let visible: String = text.chars().filter(|c| !is_mark(c)).nfc().collect();
    visible.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// What is left of a name without its case, accents, spaces and punctuation.
///
/// A gap between digits stays, because `1-11` and `11-1` are two call signs. Other scripts are not spelled in Latin
/// letters, because many of their names would then be alike.
pub(crate) fn fold(text: &str) -> String {
    let (mut folded, mut after_gap) = (String::new(), false);
    for c in text.nfkd().flat_map(char::to_lowercase).filter(|c| !('\u{2b0}'..='\u{36f}').contains(c)) {
        if !c.is_alphanumeric() && !is_combining_mark(c) {
            after_gap = true;
            continue;
        }
        if std::mem::take(&mut after_gap) && c.is_numeric() && folded.ends_with(char::is_numeric) {
            folded.push('-');
        }
        match c {
            '\u{80}'..='\u{24f}' => folded += deunicode::deunicode_char(c).unwrap_or_default(),
            'ς' => folded.push('σ'),
            _ => folded.push(c),
        }
    }
    folded
}

/// The words and numbers of a name as they would be said, in Latin letters.
pub(crate) fn spoken_words(text: &str) -> Vec<String> {
    const NUMBERS: [&str; 13] =
        ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"];
    let latin = deunicode::deunicode(text).to_lowercase().replace('\'', "");
    let kind = |byte: &u8| (byte.is_ascii_alphabetic(), byte.is_ascii_digit());
    let runs = latin.as_bytes().chunk_by(|one, next| kind(one) == kind(next));
    let words = runs.filter(|run| run[0].is_ascii_alphanumeric()).map(String::from_utf8_lossy);
    let number = |word: &str| word.parse().ok().or_else(|| NUMBERS.iter().position(|it| *it == word));
    words
        .filter(|word| word != "and")
        .map(|word| number(&word).map_or(word.into_owned(), |it| it.to_string()))
        .collect()
}

/// The part of an ID before the `@`, as a person would write it.
pub(crate) fn local_part(id: &str) -> String {
    let rest = id.split_once(':').map_or(id, |(_, rest)| rest);
    let local = rest.split('@').next().unwrap_or(rest);
    percent_encoding::percent_decode_str(local).decode_utf8().map_or_else(|_| local.to_owned(), Into::into)
}

/// A plain ID for any name, as `sip:Jose-Nunez@DOMAIN` for "José Núñez". `None` if it has no letter or digit.
pub(crate) fn id_from_name(name: &str, domain: &str) -> Option<String> {
    const LONGEST: usize = 64;
    let is_domain =
        |text: &str| text.contains('.') && text.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
    let whole_id = name.rsplit_once('@').filter(|(_, domain)| is_domain(domain));
    let (name, domain) = whole_id.map_or((name, domain), |(name, domain)| (name.trim_start_matches("sip:"), domain));
    let is_letter = |c: char| c.is_alphanumeric() || is_combining_mark(c);
    let letters = tidy(name).replace(['\'', '’', '‘', 'ʼ', '`', '´'], "").replace(|c| !is_letter(c), " ");
    let latin = deunicode::deunicode_with_tofu(&letters, " ").replace(['\'', '`', '"'], "");
    let words: Vec<_> = latin.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let local: String = words.join("-").chars().take(LONGEST).collect();
    (!local.is_empty()).then(|| format!("sip:{}@{domain}", local.trim_end_matches('-')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ways_of_typing_one_name_fold_alike() {
        for (one, other) in [
            ("José Núñez", "jose-nunez"),
            ("Jose\u{301}", "JOSÉ"),
            ("Pat O’Brien", "pat obrien"),
            ("Łódź Straße", "lodz strasse"),
            ("Engine 7", "ｅｎｇｉｎｅ７"),
            ("1/46-1", "1 46 1"),
            ("ΝΙΚΟΣ", "Νίκος"),
        ] {
            assert_eq!(fold(one), fold(other));
        }
    }

    /// Handsets are programmed with these, so they must never change.
    #[test]
    fn a_name_always_makes_the_same_id() {
        for (name, local) in [
            ("José Núñez", "Jose-Nunez"),
            ("Pat O’Brien", "Pat-OBrien"),
            ("Search & Rescue", "Search-Rescue"),
            ("Fire/EMS", "Fire-EMS"),
            ("Straße, Jörg", "Strasse-Jorg"),
            ("Игорь Петров", "Igor-Petrov"),
            ("王伟", "Wang-Wei"),
        ] {
            assert_eq!(id_from_name(name, "fire.example").unwrap(), format!("sip:{local}@fire.example"));
        }
        assert_eq!(id_from_name("?!", "fire.example"), None);
    }

    #[test]
    fn other_names_do_not() {
        for (one, other) in [("E 1-11", "E 11-1"), ("王伟", "汪伟"), ("07", "7"), ("カト", "カド")] {
            assert_ne!(fold(one), fold(other));
        }
    }
}

//! IDs and names so alike that one is probably a slip for the other.

use std::collections::HashMap;

use crate::text::{fold, local_part, spoken_words};

/// Equal for names that differ only in case, accents, spaces, punctuation, leading zeros or a spreadsheet's `.0`.
fn key(name: &str) -> String {
    let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let whole = name.rsplit_once(['.', ',']).filter(|&(whole, rest)| is_number(whole) && matches!(rest, "0" | "00"));
    let (folded, mut key) = (fold(whole.map_or(name, |(whole, _)| whole)), String::new());
    let mut letters = folded.chars().peekable();
    while let Some(c) = letters.next() {
        let starts_number = !key.ends_with(|c: char| c.is_ascii_digit());
        if !(c == '0' && starts_number && letters.peek().is_some_and(char::is_ascii_digit)) {
            key.push(c);
        }
    }
    key
}

/// How many decimals a number such as `7.001E+5` has, if it is written that way.
pub(crate) fn rounded_to(text: &str) -> Option<usize> {
    let text = text.replace(',', ".");
    let (digits, _) = text.split_once("E+").or_else(|| text.split_once("e+"))?;
    text.parse::<f64>().ok().map(|_| digits.split_once('.').map_or(0, |(_, decimals)| decimals.len()))
}

/// Whether a spreadsheet would show `whole` as `rounded`.
pub(crate) fn is_rounding_of(rounded: &str, whole: &str) -> bool {
    let shown = |text: &str, decimals| text.replace(',', ".").parse::<f64>().ok().map(|it| format!("{it:.decimals$e}"));
    rounded != whole && rounded_to(rounded).is_some_and(|it| shown(rounded, it) == shown(whole, it))
}

/// Remembers entries, and finds the first that a later one is like.
#[derive(Default)]
pub(crate) struct Twins<'a> {
    /// By domain and key: the ID, and the display name if the key is that of the name.
    seen: HashMap<(String, String), (&'a str, Option<&'a str>)>,
    numbers: Vec<(String, &'a str)>,
    /// Few, since each is a mistake.
    rounded: Vec<(String, &'a str)>,
}

impl<'a> Twins<'a> {
    /// Two people may have the very same name, so that alone makes no twins.
    pub(crate) fn add(&mut self, id: &'a str, name: Option<&'a str>) -> Option<&'a str> {
        const MAX_ROUNDED: usize = 50;
        let (local, domain) = (local_part(id), id.rsplit_once('@').map_or("", |(_, it)| it).to_lowercase());
        let mut twin = None;
        for (text, name) in [(local.as_str(), None)].into_iter().chain(name.map(|name| (name, Some(name)))) {
            let key = key(text);
            if !key.is_empty() {
                let &mut (first, its_name) = self.seen.entry((domain.clone(), key)).or_insert((id, name));
                twin = twin.or((first != id && (name.is_none() || name != its_name)).then_some(first));
            }
        }
        if rounded_to(&local).is_some() && self.rounded.len() < MAX_ROUNDED {
            twin = twin.or(self.numbers.iter().find(|(whole, _)| is_rounding_of(&local, whole)).map(|it| it.1));
            self.rounded.push((local, id));
        } else if local.bytes().all(|byte| byte.is_ascii_digit()) {
            twin = twin.or(self.rounded.iter().find(|(it, _)| is_rounding_of(it, &local)).map(|it| it.1));
            self.numbers.push((local, id));
        }
        twin
    }
}

/// Finds a name that is an earlier one but for a letter. A sheet makes a group of each spelling, and so leaves someone
/// alone in "Comand". People's names are that close too often to be worth a warning.
#[derive(Default)]
pub(crate) struct Misspellings<'a> {
    /// By each name's words, whole and with one letter left out.
    seen: HashMap<String, &'a str>,
}

impl<'a> Misspellings<'a> {
    pub(crate) fn add(&mut self, id: &'a str, name: Option<&str>) -> Option<&'a str> {
        // "Team A" and "Team B", or "East" and "West", are meant to differ.
        const SHORTEST_WORD: usize = 5;
        let words = spoken_words(&name.map_or_else(|| local_part(id), Into::into));
        let mut forms = vec![words.join(" ")];
        for (place, word) in words.iter().enumerate() {
            if word.len() >= SHORTEST_WORD && word.bytes().all(|byte| byte.is_ascii_alphabetic()) {
                // So are "TacticalA" and "TacticalB".
                forms.extend((0..word.len() - 1).map(|letter| {
                    let mut words = words.clone();
                    words[place].remove(letter);
                    words.join(" ")
                }));
            }
        }
        let firsts = forms.into_iter().filter(|form| !form.is_empty()).map(|form| *self.seen.entry(form).or_insert(id));
        firsts.fold(None, |found, first| found.or((first != id).then_some(first)))
    }
}

#[cfg(test)]
mod tests {
    fn are_twins(one: &str, other: &str) -> bool {
        let [one, other] = [one, other].map(|name| format!("sip:{name}@fire.example"));
        let mut twins = super::Twins::default();
        twins.add(&one, None);
        twins.add(&other, None).is_some()
    }

    #[test]
    fn what_a_slip_or_a_spreadsheet_does_makes_a_twin() {
        for other in ["700101", "700101.0", "7.001E+5", "7.00E+05", "0700101.", "00700101"] {
            assert!(are_twins("0700101", other) && are_twins(other, "0700101"), "{other}");
        }
        assert!(are_twins("Engine-7", "engine07") && are_twins("josé", "Jose"));
    }

    #[test]
    fn a_misspelt_group_is_told_from_another_group() {
        let is_misspelt = |one, other| {
            let mut names = super::Misspellings::default();
            names.add("sip:a@fire.example", Some(one));
            names.add("sip:b@fire.example", Some(other)).is_some()
        };
        for other in ["Comand 1", "Commmand 1", "Commnad 1", "Commend 1", "Command One"] {
            assert!(is_misspelt("Command 1", other) && is_misspelt(other, "Command 1"), "{other}");
        }
        assert!(is_misspelt("Search & Rescue", "Search and Rescue"));
        for (one, other) in
            [("Team A", "Team B"), ("North", "South"), ("Tac 10001", "Tac 10011"), ("TacticalA", "TacticalB")]
        {
            assert!(!is_misspelt(one, other), "{one} {other}");
        }
    }

    #[test]
    fn the_next_number_does_not() {
        for (one, other) in
            [("700101", "700102"), ("e10", "e1"), ("e100", "e10"), ("1-11", "11-1"), ("8.0E+5", "700101")]
        {
            assert!(!are_twins(one, other), "{one} {other}");
        }
    }
}

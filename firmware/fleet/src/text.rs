//! Names and other text that come from an operator or from another vehicle.

use anyhow::{Result, ensure};

const LONGEST_NAME: usize = 64;

/// Control characters, and those that hide text or turn it round.
fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub(crate) fn check_name(name: &str) -> Result<()> {
    ensure!(!name.trim().is_empty(), "a vehicle's name cannot be empty");
    ensure!(name.trim() == name, "a vehicle's name cannot start or end with a space");
    ensure!(name.chars().count() <= LONGEST_NAME, "a vehicle's name can have at most {LONGEST_NAME} characters");
    ensure!(!name.contains(is_unsafe), "a vehicle's name cannot hold control characters");
    Ok(())
}

pub(crate) fn is_same_name(one: &str, other: &str) -> bool {
    one.chars().flat_map(char::to_lowercase).eq(other.chars().flat_map(char::to_lowercase))
}

/// One short line that is safe in a log.
pub(crate) fn tame(text: &str) -> String {
    const LONGEST: usize = 300;
    text.chars().take(LONGEST).map(|it| if is_unsafe(it) { char::REPLACEMENT_CHARACTER } else { it }).collect()
}

//! Keeps a spreadsheet from taking text for a formula, a number or a date, by an apostrophe before it.

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Text that starts with an apostrophe is marked only if it would otherwise pass for marked text.
fn needs_mark(part: &str, starts_cell: bool) -> bool {
    let part = part.trim_start_matches('\'');
    part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@', '\t', '\r'])
        || starts_cell && is_converted(part)
}

/// Whether a spreadsheet would save it in another form, as it does `007`, `1/2`, `Mar 3` and a long number.
fn is_converted(text: &str) -> bool {
    let lower = text.to_lowercase();
    let is_small_number = text.len() < 10 && text.parse::<u32>().is_ok_and(|it| it.to_string() == text);
    let is_part_of_a_value = |word: &str| {
        ["", "e", "t", "z", "a", "p", "am", "pm"].contains(&word)
            || word.len() > 2 && MONTHS.iter().any(|month| month.starts_with(word))
    };
    let starts_like_a_call_sign =
        lower.split(|c: char| !c.is_alphabetic()).next().is_some_and(|it| matches!(it.len(), 1 | 2));
    let is_value = lower.contains(|c: char| c.is_ascii_digit())
        && lower.split(|c: char| !c.is_alphabetic()).all(is_part_of_a_value)
        && !starts_like_a_call_sign;
    is_value && !is_small_number || ["true", "false"].contains(&lower.as_str())
}

/// A spreadsheet that expects semicolons starts a cell at each, so what follows one is marked too.
pub(crate) fn marked(text: &str) -> String {
    let mark = |(at, part)| format!("{}{part}", if needs_mark(part, at == 0) { "'" } else { "" });
    text.split(';').enumerate().map(mark).collect::<Vec<_>>().join(";")
}

/// Also reads `="007"`, which other programs write for the same purpose.
pub(crate) fn unmarked(cell: &str) -> String {
    if let Some(text) = cell.strip_prefix("=\"").and_then(|it| it.strip_suffix('"')).filter(|it| !it.contains('"')) {
        return text.to_owned();
    }
    let parts = cell.split(';').enumerate();
    let parts = parts.map(|(at, part)| part.strip_prefix('\'').filter(|it| needs_mark(it, at == 0)).unwrap_or(part));
    parts.collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_spreadsheet_would_change_is_marked_and_read_back() {
        for text in
            ["=1+1", "+44 20", "@a", "-", "007", "123456789012", "1/2", "Mar 3", "3E5", "1.50", "TRUE", "'=a", "=\"a\""]
        {
            assert_eq!((marked(text), unmarked(&marked(text))), (format!("'{text}"), text.to_owned()));
        }
        assert_eq!((marked("a;=b"), unmarked("a;'=b")), ("a;'=b".to_owned(), "a;=b".to_owned()));
    }

    #[test]
    fn other_text_is_left_alone() {
        for text in ["Engine 7", "E1", "4", "200", "'t Hart", "O'Brien", "May", "7th Battalion", ""] {
            assert_eq!((marked(text), unmarked(text)), (text.to_owned(), text.to_owned()));
        }
    }
}

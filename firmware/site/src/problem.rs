use std::{fmt, path::Path};

use control::terminal::printable;

/// Something wrong, or worth knowing, at a place in a file. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Problem {
    pub file: String,
    pub line: Option<usize>,
    pub cause: String,
    pub suggestion: Option<String>,
}

impl Problem {
    pub(crate) fn new(file: &Path, line: Option<usize>, cause: impl Into<String>) -> Self {
        Self { file: file.display().to_string(), line, cause: cause.into(), suggestion: None }
    }

    /// Names `source`, if the fault is in text that was only checked as if it were at `path`.
    pub fn read_from(self, path: &Path, source: &Path) -> Self {
        if self.file == path.display().to_string() { Self { file: source.display().to_string(), ..self } } else { self }
    }

    pub(crate) fn suggest(self, suggestion: impl Into<String>) -> Self {
        Self { suggestion: Some(suggestion.into()), ..self }
    }

    /// Suggests the candidate that `typed` is most likely a slip for, or `otherwise` if none is close.
    pub(crate) fn suggest_nearest<'a>(
        self,
        typed: &str,
        candidates: impl IntoIterator<Item = &'a str>,
        otherwise: impl Into<String>,
    ) -> Self {
        // Only what differs counts: every ID of a site shares its scheme and, usually, its domain.
        let stem =
            |text: &str| text.trim_start_matches("sip:").split('@').next().map_or(0, |stem| stem.chars().count());
        let lower = typed.to_lowercase();
        let distances = candidates
            .into_iter()
            .filter(|_| typed.len() < 256)
            .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate));
        match distances.min().filter(|&(distance, _)| distance <= (stem(typed) / 3).max(2)) {
            Some((_, nearest)) => self.suggest(format!("did you mean \"{nearest}\"?")),
            None => self.suggest(otherwise),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let suggestion = self.suggestion.as_ref().map(|text| format!("; {text}")).unwrap_or_default();
        f.write_str(&printable(&format!("{}{line}: {}{suggestion}", self.file, self.cause)))
    }
}

impl std::error::Error for Problem {}

//! What is wrong with an input, where, and how to fix it.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    pub severity: Severity,
    /// A file, or the flag that gave the value.
    pub source: String,
    pub line: Option<usize>,
    pub key: String,
    pub message: String,
    #[serde(skip)]
    pub excerpt: String,
}

impl Problem {
    pub fn error(source: &str, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            source: source.into(),
            line: None,
            key: String::new(),
            message: message.into(),
            excerpt: String::new(),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        write!(f, "{severity}: {}\n  at {}", self.message, self.source)?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        if !self.key.is_empty() {
            write!(f, " ({})", self.key)?;
        }
        match self.line {
            Some(line) => write!(f, "\n  line {line} | {}", self.excerpt),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    pub fn one(source: &str, message: impl Into<String>) -> Self {
        Self(vec![Problem::error(source, message)])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each: Vec<_> = self.0.iter().map(Problem::to_string).collect();
        f.write_str(&each.join("\n\n"))
    }
}

impl std::error::Error for Problems {}

/// Says that `word` is no known `kind` of thing, and names the nearest one that is.
pub fn unknown<S: AsRef<str>>(kind: &str, word: &str, known: impl IntoIterator<Item = S>) -> String {
    let short = |text: &str| text.chars().take(64).collect::<String>();
    let word = short(word);
    let folded = word.to_lowercase();
    let distance = |name: &S| strsim::osa_distance(&folded, &short(name.as_ref()).to_lowercase());
    match known.into_iter().take(2000).min_by_key(distance) {
        Some(nearest) => format!("unknown {kind} `{word}`; did you mean `{}`?", nearest.as_ref()),
        None => format!("unknown {kind} `{word}`; none is defined"),
    }
}

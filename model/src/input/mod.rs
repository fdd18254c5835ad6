//! Reading the TOML files that users write: scenarios, plans and suites.

mod decode;
mod problem;
mod shape;
mod tree;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

pub use decode::decode;
pub use problem::{Problem, Problems, Severity, unknown};
use tree::{Origin, Tree};

/// Where something stands in a document, such as `nodes.br.script[0].to`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place(Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    Key(String),
    Index(usize),
}

impl Place {
    pub fn of(key: &str) -> Self {
        Self::default().key(key)
    }

    pub fn key(&self, key: &str) -> Self {
        self.then(Step::Key(key.into()))
    }

    pub fn index(&self, index: usize) -> Self {
        self.then(Step::Index(index))
    }

    fn then(&self, step: Step) -> Self {
        let mut steps = self.0.clone();
        steps.push(step);
        Self(steps)
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (position, step) in self.0.iter().enumerate() {
            match step {
                Step::Key(key) if position == 0 => write!(f, "{key}")?,
                Step::Key(key) => write!(f, ".{key}")?,
                Step::Index(index) => write!(f, "[{index}]")?,
            }
        }
        Ok(())
    }
}

/// A parsed file that remembers where each value came from, and gathers what is wrong with it.
pub struct Document {
    name: String,
    text: String,
    line_starts: Vec<usize>,
    root: Tree,
    problems: Vec<Problem>,
    /// Values that were replaced by a placeholder. Later complaints about them would be noise.
    malformed: Vec<Place>,
}

/// More than this many problems help nobody, and each costs a search for the nearest name.
const MOST_PROBLEMS: usize = 100;

impl Document {
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Problems> {
        let text = decode(bytes).map_err(|cause| Problems::one(name, cause))?;
        let (root, errors) = Tree::parse(&text);
        let breaks = text.match_indices('\n').map(|(at, _)| at + 1);
        let mut document = Self {
            name: name.into(),
            line_starts: std::iter::once(0).chain(breaks).collect(),
            text,
            root,
            problems: Vec::new(),
            malformed: Vec::new(),
        };
        for (offset, message) in errors {
            let origin = Origin::File(offset..offset);
            document.report(Severity::Error, &origin, String::new(), message, None);
        }
        document.check()?;
        Ok(document)
    }

    /// Applies a `KEY=VALUE` given on the command line as `flag`.
    pub fn set(&mut self, flag: &str, setting: &str) {
        match Tree::parse_setting(flag, setting) {
            Ok((keys, value)) => {
                if let Err(message) = self.root.insert(&keys, value) {
                    self.problems.push(Problem::error(flag, message));
                }
            }
            Err(message) => self.problems.push(Problem::error(flag, message)),
        }
    }

    /// Reads the document as a `T`, reporting every departure from its schema. A bad value is
    /// replaced by a placeholder, so that the checks which follow can still report theirs.
    pub fn read<T: JsonSchema + DeserializeOwned>(&mut self) -> Result<T, Problems> {
        let schema = schemars::schema_for!(T).to_value();
        let (value, faults) = shape::conform(&self.root, &schema, MOST_PROBLEMS);
        for (place, message) in &faults {
            self.error(place, message.clone());
        }
        self.malformed = faults.into_iter().map(|(place, _)| place).collect();
        serde_json::from_value(value).map_err(|cause| {
            self.check().err().unwrap_or_else(|| Problems::one(&self.name, cause.to_string()))
        })
    }

    /// Refuses a file from a release that is newer than this one.
    pub fn check_format(&mut self, format: Option<u32>, newest: u32) {
        if let Some(format) = format.filter(|format| !(1..=newest).contains(format)) {
            let message = format!("this testbed reads format {newest}, not {format}; upgrade it");
            self.error(&Place::of("format"), message);
        }
    }

    pub fn error(&mut self, place: &Place, message: impl Into<String>) {
        self.error_at_word(place, None, message);
    }

    /// Like `error`, but points at the line that holds `word` within a value of many lines.
    pub fn error_at_word(&mut self, place: &Place, word: Option<&str>, message: impl Into<String>) {
        if !self.malformed.iter().any(|bad| place.0.starts_with(&bad.0)) {
            let origin = self.root.origin_of(place).clone();
            self.report(Severity::Error, &origin, place.to_string(), message.into(), word);
        }
    }

    pub fn warn(&mut self, place: &Place, message: impl Into<String>) {
        let origin = self.root.origin_of(place).clone();
        self.report(Severity::Warning, &origin, place.to_string(), message.into(), None);
    }

    /// Whether further errors would be dropped, so that looking for them is wasted work.
    pub fn is_full(&self) -> bool {
        self.problems.len() >= MOST_PROBLEMS
    }

    /// Fails with everything reported so far, if any of it is an error.
    pub fn check(&self) -> Result<(), Problems> {
        let failed = self.problems.iter().any(|p| p.severity == Severity::Error);
        if failed { Err(self.problems()) } else { Ok(()) }
    }

    pub fn problems(&self) -> Problems {
        let mut problems = self.problems.clone();
        problems.sort_by_key(|problem| problem.line);
        Problems(problems)
    }

    fn report(
        &mut self,
        severity: Severity,
        origin: &Origin,
        key: String,
        message: String,
        word: Option<&str>,
    ) {
        if self.is_full() {
            return;
        }
        let mut problem = Problem { severity, key, ..Problem::error(&self.name, message) };
        match origin {
            Origin::Flag(flag) => problem.source = flag.to_string(),
            Origin::File(span) => {
                let within = word.and_then(|word| self.text.get(span.clone())?.find(word));
                let offset = span.start + within.unwrap_or(0);
                let line = self.line_starts.partition_point(|&start| start <= offset);
                let rest = &self.text[self.line_starts[line - 1]..];
                problem.line = Some(line);
                problem.excerpt = rest.chars().take_while(|&c| c != '\n').take(160).collect();
            }
        }
        // The members of a group share their lines, and so their mistakes.
        if !self.problems.contains(&problem) {
            self.problems.push(problem);
        }
    }
}

/// A TOML string that holds exactly `text`.
pub fn quote(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// A value that may be written bare: a number or a boolean is read as its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub struct Scalar(pub String);

impl JsonSchema for Scalar {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Scalar".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": ["string", "number", "boolean"] })
    }
}

impl std::ops::Deref for Scalar {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

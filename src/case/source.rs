//! A case as it was typed, before any of it is understood: bytes, then text, then a tree.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use toml::de::{DeTable, DeValue};

use super::limits;
use super::node::{Node, Origin, Value};
use super::slips::likely_fix;
use crate::error::{Error, Result, refuse};
use crate::text;

#[derive(Clone, Debug)]
pub struct Source {
    /// Names the case in messages, unless it is empty.
    pub path: PathBuf,
    /// Anchors the paths in the case, whatever the working folder becomes.
    pub folder: PathBuf,
    pub text: String,
    pub root: Node,
    /// The overridden parameters whose use has been checked. Copies share it.
    checked: Arc<Mutex<HashSet<String>>>,
}

/// Reads no more than a case can be, so that a snapshot or a device given by mistake does no harm.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::reading(path, cause))?;
    Ok(bytes)
}

impl Source {
    pub fn from_bytes(path: &Path, bytes: &[u8]) -> Result<Self> {
        let name = path.display();
        if bytes.starts_with(b"\x89HDF") {
            refuse!("{name} is an HDF5 file, not a case");
        }
        if bytes.len() > limits::FILE_BYTES {
            refuse!(
                "{name} is larger than the limit of {}",
                text::bytes(limits::FILE_BYTES as f64)
            );
        }
        let text = decode(bytes);
        let lines = Lines::of(&text);
        let table = DeTable::parse(&text).map_err(|error| {
            let line = lines.number(error.span().map_or(0, |span| span.start));
            let typed = text.lines().nth(line - 1).unwrap_or_default().trim();
            let cause = likely_fix(typed).unwrap_or(error.message());
            let place = Origin::Line(line).prefix(path);
            Error::Input(format!("{place}`{}`: {cause}", text::excerpt(typed)))
        })?;
        let origin = |offset| Origin::Line(lines.number(offset));
        let root = convert(&DeValue::Table(table.into_inner()), 0, &origin)
            .map_err(|(origin, cause)| Error::Input(format!("{}{cause}", origin.prefix(path))))?;
        let folder = Path::new(".").join(path.parent().unwrap_or(Path::new("")));
        let folder = std::path::absolute(&folder).unwrap_or(folder);
        Ok(Self { path: path.into(), folder, root, text, checked: Arc::default() })
    }

    /// All of it, overrides too, for [`Self::unpack`] in any process or later release.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub fn pack(&self) -> Vec<u8> {
        let parts = (self.path.as_os_str(), self.folder.as_os_str(), &self.text, &self.root);
        rmp_serde::to_vec(&parts).expect("plain data can be encoded")
    }

    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub fn unpack(bytes: &[u8]) -> Result<Self> {
        let (path, folder, text, root): (OsString, OsString, _, _) =
            rmp_serde::from_slice(bytes)
                .map_err(|cause| Error::Input(format!("the saved case is damaged: {cause}")))?;
        Ok(Self { path: path.into(), folder: folder.into(), text, root, checked: Arc::default() })
    }

    /// True once for each parameter. A study makes many cases from copies of one source, and only
    /// the first is the user's own: later ones may replace the key that used the parameter.
    pub(super) fn is_first_check_of(&self, parameter: &str) -> bool {
        self.checked.lock().is_ok_and(|mut checked| checked.insert(parameter.into()))
    }

    /// A copy that has forgotten those checks, and so warns again.
    pub fn unread(&self) -> Self {
        Self { checked: Arc::default(), ..self.clone() }
    }

    /// The file's name without its ending.
    #[cfg(feature = "cli")]
    pub fn name(&self) -> String {
        self.path.file_stem().map_or("case".into(), |stem| stem.to_string_lossy().into())
    }
}

/// UTF-8, or UTF-16 with or without a byte-order mark, with any line ends. Bytes of a legacy code
/// page become U+FFFD, which is harmless in a comment and refused in a value.
pub fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(
            &bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>(),
        )
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']);
    text.replace("\r\n", "\n").replace('\r', "\n")
}

struct Lines(Vec<usize>);

impl Lines {
    fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(offset, _)| offset).collect())
    }

    fn number(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }
}

/// Keys become lower case, and all numbers `f64`.
pub fn convert(
    value: &DeValue,
    offset: usize,
    origin_at: &impl Fn(usize) -> Origin,
) -> Result<Node, (Origin, String)> {
    let origin = origin_at(offset);
    let value = match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Float(number) => Value::Number(number.as_str().parse().unwrap_or(f64::NAN)),
        DeValue::Integer(number) => {
            let whole = i128::from_str_radix(number.as_str(), number.radix());
            Value::Number(whole.map_or(f64::INFINITY, |whole| whole as f64))
        }
        DeValue::Datetime(date) => {
            return Err((origin, format!("`{date}` is a date, not a value")));
        }
        DeValue::Array(items) => {
            let items =
                items.iter().map(|item| convert(item.get_ref(), item.span().start, origin_at));
            Value::List(items.collect::<Result<_, _>>()?)
        }
        DeValue::Table(table) => {
            let mut entries = Vec::new();
            let mut seen = HashSet::new();
            for (key, item) in table {
                let node = convert(item.get_ref(), key.span().start, origin_at)?;
                let key = key.get_ref().trim().to_lowercase();
                if !seen.insert(key.clone()) {
                    let key = text::excerpt(&key);
                    return Err((
                        node.origin,
                        format!("`{key}` is given twice; letter case does not tell keys apart"),
                    ));
                }
                entries.push((key, node));
            }
            Value::Table(entries)
        }
    };
    Ok(Node { value, origin })
}

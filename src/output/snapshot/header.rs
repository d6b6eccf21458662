//! A snapshot's root attributes.

use hdf5::types::VarLenUnicode;
use hdf5::{File, H5Type};
use serde::{Deserialize, Serialize};

use super::checksum;

/// The newest format. A state that is only a field is still written as format 1.
pub const FORMAT_VERSION: i64 = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub step: u64,
    pub time: f64,
    pub dt: f64,
    pub case: String,
    /// Subnormal numbers were being kept, which a restart must know to give the same bits.
    pub gradual_underflow: bool,
    /// Of the field.
    pub checksum: u64,
    /// Of the rest of the state, if there is any.
    pub memory_checksum: Option<u64>,
}

pub fn attribute<T: H5Type>(file: &File, name: &str) -> hdf5::Result<T> {
    file.attr(name)?.read_scalar()
}

fn put<T: H5Type>(file: &File, name: &str, value: T) -> hdf5::Result<()> {
    file.new_attr::<T>().create(name)?.write_scalar(&value)
}

impl Header {
    fn own_checksum(&self) -> u64 {
        let numbers =
            [self.step, self.time.to_bits(), self.dt.to_bits(), self.gradual_underflow.into()];
        checksum::of_words(0, numbers.into_iter().chain(self.case.bytes().map(u64::from)))
    }

    pub(super) fn write(&self, file: &File) -> hdf5::Result<()> {
        put(
            file,
            "format_version",
            if self.memory_checksum.is_some() { FORMAT_VERSION } else { 1 },
        )?;
        self.memory_checksum.iter().try_for_each(|&sum| put(file, "memory_checksum", sum))?;
        put(file, "step", self.step as i64)?;
        put(file, "time", self.time)?;
        put(file, "dt", self.dt)?;
        put(file, "case", self.case.parse::<VarLenUnicode>().map_err(|cause| cause.to_string())?)?;
        put(file, "gradual_underflow", i64::from(self.gradual_underflow))?;
        put(file, "checksum", self.checksum)?;
        put(file, "header_checksum", self.own_checksum())
    }

    pub(super) fn read(file: &File) -> hdf5::Result<Self> {
        let case: VarLenUnicode = attribute(file, "case")?;
        let header = Self {
            step: attribute(file, "step")?,
            time: attribute(file, "time")?,
            dt: attribute(file, "dt")?,
            case: String::from_utf8_lossy(case.as_bytes()).into_owned(),
            gradual_underflow: attribute::<i64>(file, "gradual_underflow")? != 0,
            checksum: attribute(file, "checksum")?,
            memory_checksum: match attribute::<i64>(file, "format_version")? {
                1 => None,
                _ => Some(attribute(file, "memory_checksum")?),
            },
        };
        if header.own_checksum() != attribute::<u64>(file, "header_checksum")? {
            return Err("its attributes do not match their checksum".into());
        }
        Ok(header)
    }
}

//! A snapshot's root attributes.

use hdf5::types::VarLenUnicode;
use hdf5::{File, H5Type};
use serde::{Deserialize, Serialize};

use super::checksum;
use crate::scheme::order::Order;

/// The newest format.
pub const FORMAT_VERSION: i64 = 3;

/// The oldest format whose readers go on rightly from a state. Format 2 adds the auxiliary state to the field.
/// Format 3 has the same layout, but keeps order 3 from releases whose closure does not conserve.
pub fn oldest_format(order: Order, has_auxiliary: bool) -> i64 {
    match order {
        Order::First => 1 + i64::from(has_auxiliary),
        Order::Third => 3,
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub format: i64,
    pub step: u64,
    pub time: f64,
    pub dt: f64,
    pub case: String,
    /// Subnormal numbers were being kept, which a restart must know to give the same bits.
    pub gradual_underflow: bool,
    /// Of the field.
    pub checksum: u64,
    /// Of the rest of the state, from format 2 on.
    pub auxiliary_checksum: Option<u64>,
}

pub fn attribute<T: H5Type>(file: &File, name: &str) -> hdf5::Result<T> {
    file.attr(name)?.read_scalar()
}

fn put<T: H5Type>(file: &File, name: &str, value: T) -> hdf5::Result<()> {
    file.new_attr::<T>().create(name)?.write_scalar(&value)
}

impl Header {
    /// Whether the scheme of this order has been corrected since the snapshot was written.
    pub fn is_outdated(&self, order: Order) -> bool {
        self.format < oldest_format(order, false)
    }

    fn own_checksum(&self) -> u64 {
        let numbers =
            [self.step, self.time.to_bits(), self.dt.to_bits(), self.gradual_underflow.into()];
        checksum::of_words(0, numbers.into_iter().chain(self.case.bytes().map(u64::from)))
    }

    pub(super) fn write(&self, file: &File) -> hdf5::Result<()> {
        put(file, "format_version", self.format)?;
        self.auxiliary_checksum.iter().try_for_each(|&sum| put(file, "memory_checksum", sum))?;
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
        let format = attribute(file, "format_version")?;
        let header = Self {
            format,
            step: attribute(file, "step")?,
            time: attribute(file, "time")?,
            dt: attribute(file, "dt")?,
            case: String::from_utf8_lossy(case.as_bytes()).into_owned(),
            gradual_underflow: attribute::<i64>(file, "gradual_underflow")? != 0,
            checksum: attribute(file, "checksum")?,
            auxiliary_checksum: match format {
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

//! A block's incoming values, for each step of a sweep.

use crate::problem::grid::{Face, Index, MAX_AXES, Region};

/// The values that one component receives through one face of the block.
pub struct Record {
    /// One face after another, for each step of the sweep.
    values: Vec<f64>,
    face_size: usize,
    /// By block axis, and 0 along the normal.
    pub stride: Index,
}

impl Record {
    pub fn offset(&self, node: Index) -> usize {
        node.iter().zip(self.stride).map(|(index, stride)| index * stride).sum()
    }

    pub fn level(&self, level: usize) -> &[f64] {
        &self.values[level * self.face_size..][..self.face_size]
    }

    pub fn level_mut(&mut self, level: usize) -> &mut [f64] {
        &mut self.values[level * self.face_size..][..self.face_size]
    }
}

/// A component with no record along an axis has zero inflow there.
pub struct Inflow {
    records: Vec<[Option<Record>; MAX_AXES]>,
    block: Region,
    depth: usize,
}

impl Inflow {
    pub fn new(components: usize, extent: Index, depth: usize) -> Self {
        let records = (0..components).map(|_| Default::default()).collect();
        Self { records, block: Region::of_extent(extent), depth }
    }

    pub fn record(&self, component: usize, axis: usize) -> Option<&Record> {
        self.records[component][axis].as_ref()
    }

    /// The record, which starts as zeros on first use.
    pub fn open(&mut self, component: usize, axis: usize) -> &mut Record {
        self.records[component][axis].get_or_insert_with(|| {
            let face = self.block.layer(Face { axis, upper: false });
            let mut stride = face.strides();
            stride[axis] = 0;
            Record { values: vec![0.0; self.depth * face.count()], face_size: face.count(), stride }
        })
    }
}

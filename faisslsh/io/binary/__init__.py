"""Binary files that are parsed here, without h5py or pyarrow."""

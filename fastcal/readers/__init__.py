"""Files and frames in, one kind of gene-by-sample `Table` out."""

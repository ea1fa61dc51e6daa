"""From a file or a frame to chunks of rows, whose cells stay as they were written."""

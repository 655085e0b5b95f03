"""What a manuscript needs beside the answers: who took part, Methods, figures and a record."""

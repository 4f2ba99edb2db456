<topology>
  <group name="oak">
    <bus>oak1</bus><bus>oak2</bus><bus>oak3</bus><bus>oak4</bus><bus>oak5</bus><bus>oak6</bus>
  </group>
  <group name="elm">
    <bus>elm1</bus><bus>elm2</bus><bus>elm3</bus><bus>elm4</bus><bus>elm5</bus><bus>elm6</bus>
  </group>
  <group name="ash">
    <bus>ash1</bus><bus>ash2</bus><bus>ash3</bus><bus>ash4</bus><bus>ash5</bus><bus>ash6</bus>
  </group>
</topology>
